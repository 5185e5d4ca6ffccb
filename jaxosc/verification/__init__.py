"""The independent flight of a thrust table, and the checks that a transfer must pass on it."""
