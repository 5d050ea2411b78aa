"""Estimation for any objective. Nothing here knows about fish."""
