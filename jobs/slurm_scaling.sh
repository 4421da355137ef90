#!/bin/bash
# Strong and weak scaling inside one Slurm allocation, on 1, 2, 4, ... of its tasks and on all.
# Submit it from the top of the checkout; the arguments go to benchmarks/scaling.py.
#
#     sbatch --ntasks=512 jobs/slurm_scaling.sh large --out scaling
#     sbatch --ntasks=512 jobs/slurm_scaling.sh project.yaml --repeats 1
#
#SBATCH --job-name=qpv-scaling
#SBATCH --ntasks=64
#SBATCH --time=1:00:00
#SBATCH --exclusive

set -eu

ranks=()
for ((count = 1; count < SLURM_NTASKS; count *= 2)); do
    ranks+=("$count")
done

python -m benchmarks.scaling "$@" \
    --launcher "srun --kill-on-bad-exit --nodes=1-$SLURM_JOB_NUM_NODES --ntasks" \
    --ranks "${ranks[@]}" "$SLURM_NTASKS"
