#!/bin/bash
# One input under PBS Professional or OpenPBS. NOT RUN on a real PBS: checked by shellcheck only.
# Submit it from the input's folder, with the virtual environment active:
#
#     qsub -v INPUT=input.yaml,SCRIPT="$PWD/jobs/pbs.sh" jobs/pbs.sh
#
# With SCRIPT set, a job that runs out of time submits its successor, which resumes the work.
#
#PBS -N qpv
#PBS -l select=4:ncpus=128:mpiprocs=128
#PBS -l walltime=01:00:00
#PBS -j oe
#PBS -r y
#PBS -V

set -u

# PBS gives no warning before the limit, so keep this equal to the walltime above.
walltime=01:00:00

cd "$PBS_O_WORKDIR" || exit 2
export PATH=$PBS_O_PATH
mpiexec -n "$(wc -l <"$PBS_NODEFILE")" \
    python -m hpc_qpv run "${INPUT:?pass -v INPUT=input.yaml}" --walltime "$walltime"
status=$?

if ((status == 75)) && [[ -n ${SCRIPT:-} ]]; then
    qsub -v "INPUT=$INPUT,SCRIPT=$SCRIPT" "$SCRIPT"
fi
exit "$status"
