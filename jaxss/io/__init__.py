"""Reading and writing: TOML with tables, SS3 folders, and results."""
