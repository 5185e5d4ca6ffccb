"""Orbit and gravity files: one module a format."""
