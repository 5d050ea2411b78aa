"""Simulated data sets, and many fits at once, for any objective."""
