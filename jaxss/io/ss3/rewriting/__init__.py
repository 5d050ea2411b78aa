"""New input files, made from the user's own by changing the words that differ and keeping the rest."""
