"""Stock Synthesis 3.30 folders. Nothing outside this package knows their option numbers."""
