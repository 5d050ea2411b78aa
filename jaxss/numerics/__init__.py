"""Smooth joins, look-up tables and fused loops. No statistics."""
