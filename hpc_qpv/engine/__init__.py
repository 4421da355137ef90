"""Carrying out a command on all ranks, with its checkpoints and its output."""
