"""Resident workers, which keep JAX and its compiled programs alive between commands.

A command takes the lock of a slot, and hands its run to the worker there. So a worker has one run at a time, and
can take on that run's folder and environment. It lives for as long as the slot's record names it.
"""
