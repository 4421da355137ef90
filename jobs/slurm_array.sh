#!/bin/bash
# A Slurm array: task N runs line N of a list of commands, and is requeued until it is done.
#
#     sbatch --array=1-3 --ntasks=32 jobs/slurm_array.sh commands.txt
#
# A line holds the arguments of hpc-qpv. Quotes group words; nothing else is interpreted.
# Give each line an output of its own:
#
#     run kaon.yaml
#     run pion.yaml --set bootstrap.block=4 --set output=pion-4.qpv.h5
#     run pion.yaml --set "fit.pion.range=[14, 24]" --set output=pion-14.qpv.h5
#
#SBATCH --job-name=qpv-array
#SBATCH --ntasks=32
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

set -u

list=${1:?give the list of commands}
line=${SLURM_ARRAY_TASK_ID:?submit it with --array=1-N}
mapfile -t arguments < <(sed -n "${line}p" -- "$list" | tr -d '\r' | xargs -r printf '%s\n')
if ((${#arguments[@]} == 0)); then
    echo "error: $list has no command on line $line. Lines count from 1." >&2
    exit 2
fi

srun --kill-on-bad-exit=0 --wait=30 python -m hpc_qpv "${arguments[@]}"
status=$?

if ((status == 75)); then
    # The plain job number of the last task stands for the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$line"
fi
exit "$status"
