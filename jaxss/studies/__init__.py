"""Simulation experiments."""
