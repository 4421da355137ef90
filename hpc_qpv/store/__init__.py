"""The only writer of HDF5."""

from hpc_qpv.store.reading import read_record

__all__ = ["read_record"]
