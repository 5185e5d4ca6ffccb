"""Numerical methods that know nothing of orbits."""
