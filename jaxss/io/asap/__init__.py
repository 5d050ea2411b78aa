"""ASAP 3 input files, fitted as WHAM fits them."""
