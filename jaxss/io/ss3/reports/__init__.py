"""SS3's output files. Each table is a function from a `Run` to rows, and the engine never imports any of them."""
