"""A whole stock assessment: the model, its checks, and its compiled objective."""
