"""Bounds on what is read, far above real use. They turn a runaway file into one quick error."""

YAML_BYTES = 256 * 1024
YAML_DEPTH = 32
YAML_VALUES = 20_000
"""Counted with every alias written out."""
YAML_ALIASES = 1_000

STEPS = 50_000
"""The steps of a project, with each row of a table counted."""
TABLE_ROWS = 10_000
TABLE_BYTES = 16 * 2**20

COUNT = 10**15
"""Any count or index in the settings."""
STATES = 50
OPERATORS = 100
GEVP_DERIVATIVES = 10**6
"""The derivatives of a fit's points by matrix elements. Each takes about a kilobyte."""

TEXT_BYTES = 2**30
"""One text file, after decompression."""
EXPANSION = 100
"""The compression ratio of a file that unpacks to more than EXPANSION_FREE_BYTES.
Monte Carlo data stays below 10."""
EXPANSION_FREE_BYTES = 32 * 2**20
TIMES = 10**6
"""The length of a stored correlator."""
VALUES = 2**30
"""The numbers read for one correlator."""
