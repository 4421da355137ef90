"""Runs steps on all ranks, and decides which stored work they may keep."""
