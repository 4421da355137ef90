"""The fit problem, its original fit, refits of resamples and parameter errors."""
