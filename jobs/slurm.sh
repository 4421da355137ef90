#!/bin/bash
# One command under Slurm. It is requeued and resumed until it is done. A job that saved nothing new
# exits with 76 and is not requeued, as it needs a longer time limit.
#
#     sbatch --ntasks=512 --time=1:00:00 jobs/slurm.sh run input.yaml
#
# Submit it with the virtual environment active. With the mpich wheel, export SLURM_MPI_TYPE=pmi2.
#
#SBATCH --job-name=qpv
#SBATCH --ntasks=64
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -u

# --wait ends the step when a rank has died. --kill-on-bad-exit would too, but it would also kill
# ranks that are about to exit with 75, and the status would be lost.
srun --kill-on-bad-exit=0 --wait=30 python -m hpc_qpv "$@"
status=$?

if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
