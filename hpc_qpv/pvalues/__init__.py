"""One module for each way to obtain a p-value."""
