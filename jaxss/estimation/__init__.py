"""The general framework: parameters, search, Laplace, sampling and batches. It knows no fish."""
