"""From an assessment to a decision: scenarios, risks and closed loops."""
