#!/bin/bash
# Make a virtual environment that uses the site's own MPI and parallel HDF5.
#
#     module load gcc openmpi hdf5-parallel python      # whatever your site calls them
#     HDF5_DIR=/path/to/hdf5 jobs/build_on_site.sh ~/venvs/qpv
#
# On Debian and Ubuntu, set HDF5_PKGCONFIG_NAME=hdf5-openmpi in place of HDF5_DIR.
# MPICC names the MPI compiler: mpicc by default, cc on a Cray.
# BUILD_MPI4PY=1 compiles mpi4py too, for an MPI library that its wheel cannot load.
# A second argument is what to install in place of this checkout, such as a wheel.

set -euo pipefail

venv=${1:?give the folder of the new virtual environment}
package=${2:-$(dirname "$(realpath "$0")")/..}
export MPICC=${MPICC:-mpicc}

python3 -m venv "$venv"
install=("$venv/bin/python" -m pip install --quiet)
"${install[@]}" --upgrade pip setuptools Cython pkgconfig numpy

# pip's cache does not know which MPI a wheel was compiled for.
if [[ -n ${BUILD_MPI4PY:-} ]]; then
    "${install[@]}" --no-cache-dir --no-binary mpi4py mpi4py
else
    "${install[@]}" mpi4py
fi

# In an isolated build pip would compile an mpi4py of its own. h5py is glue, and gains nothing
# from the optimiser but minutes of compiling.
CC=$MPICC CFLAGS="-O0 -g0" HDF5_MPI=ON \
    "${install[@]}" --no-cache-dir --no-build-isolation --no-deps --no-binary h5py h5py

"${install[@]}" "$package"
"$venv/bin/hpc-qpv" doctor
