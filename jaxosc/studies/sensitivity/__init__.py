"""A sensitivity analysis on disk: its scenario and its tables."""
