"""Saved results: the folder that holds one, and the files of each kind."""
