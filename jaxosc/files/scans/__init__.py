"""A scan on disk: its scenario, its journal and its tables."""
