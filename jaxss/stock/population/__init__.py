"""The population: its rates by year, its equilibrium, one time step, and the scan over time."""
