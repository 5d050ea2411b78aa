"""Folders of ICES (Lowestoft) data files, with the configuration of SAM."""
