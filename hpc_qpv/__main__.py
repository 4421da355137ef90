"""The entry point of `python -m hpc_qpv`."""

import sys

from hpc_qpv.cli import main

if __name__ == "__main__":
    sys.exit(main())
