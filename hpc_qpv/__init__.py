"""Bootstrap p-values for fits to Monte Carlo data."""
