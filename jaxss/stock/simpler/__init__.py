"""The simpler models that an assessment is checked against."""
