"""Missed thrust: what an outage of the engine costs, and the longest that is survived."""
