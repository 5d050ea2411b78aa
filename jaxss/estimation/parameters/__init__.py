"""Parameters, priors, variation in time, and the map between a tree and a vector."""
