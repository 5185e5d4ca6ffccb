"""Missed thrust: what an outage of the engine costs, and how long a one can be survived."""
