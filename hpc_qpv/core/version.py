"""The version of the package."""

VERSION = "1.0.0"

DEFAULTS_VERSION = 3
"""Defaults are numbered by the format version that they came with."""
