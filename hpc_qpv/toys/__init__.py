"""Synthetic ensembles, and studies of the p-values on them."""
