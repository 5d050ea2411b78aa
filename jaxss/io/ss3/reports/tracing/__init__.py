"""The one compiled program that gives the reports their arrays. No other part of theirs knows the engine."""
