"""Reference points, forecasts and stock status."""
