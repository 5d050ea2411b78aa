"""Fleets: selectivity, retention, and the ways to find fishing mortality."""
