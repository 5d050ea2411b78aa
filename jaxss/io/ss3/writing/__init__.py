"""From a `Model` to an SS3 folder: the readers' work, undone. `folder.py` checks the result by reading it."""
