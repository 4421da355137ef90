"""lsqfit's way to state a fit and to read its result. Only `nonlinear_fit` loads this."""
