#!/bin/sh
# Run every study in this folder and write its report. The arguments are the launcher:
#     inputs/studies/run_all.sh mpirun -n 64
# Work that is done is not repeated, so the same command resumes.
set -eu
for study in "$(dirname "$0")"/*.yaml; do
    "$@" python -m hpc_qpv study "$study"
    python -m hpc_qpv report "${study%.yaml}.qpv.h5"
done
