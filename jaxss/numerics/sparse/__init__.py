"""Sparse symmetric matrices that are known only by their products: pattern, entries, factor and inverse."""
