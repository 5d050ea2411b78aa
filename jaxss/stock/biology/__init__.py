"""Growth, mortality, reproduction, recruitment and movement."""
