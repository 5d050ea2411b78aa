"""What every layer shares: errors, tables, safe files and figures."""
