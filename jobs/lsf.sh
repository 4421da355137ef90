#!/bin/bash
# One input under IBM Spectrum LSF. NOT RUN on a real LSF: checked by shellcheck only.
# Submit it with the virtual environment active; -Q requeues it whenever it exits with 75.
#
#     INPUT=input.yaml bsub < jobs/lsf.sh
#
#BSUB -J qpv
#BSUB -n 512
#BSUB -W 1:00
#BSUB -Q 75
#BSUB -r
#BSUB -o qpv-%J.out

set -u

# Keep this equal to -W above.
walltime=01:00:00

exec mpirun -n "$LSB_DJOB_NUMPROC" \
    python -m hpc_qpv run "${INPUT:?set INPUT=input.yaml}" --walltime "$walltime"
