"""What people do with fits: diagnostics, decisions, studies and reports."""
