"""Checks of a fitted stock model. Each gives a `Finding`."""
