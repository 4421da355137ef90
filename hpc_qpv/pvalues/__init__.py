"""One module for each way to obtain a p-value.

Here and in the other packages, CEK is Christ, Eranki and Kelly (arXiv:2409.11379), and
Bruno–Sommer is "On fits to correlated and auto-correlated data".
"""
