"""The only writer of HDF5."""
