"""The only importer of mpi4py: share out, reduce, stop and resume."""
