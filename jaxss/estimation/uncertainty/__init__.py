"""Posteriors, profiles and bootstraps, for any objective."""
