"""Scenarios, saved results and the orbit formats of other tools."""
