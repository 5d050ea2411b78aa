"""The kinds of data. Each file holds one kind, with its expected values and its likelihood."""
