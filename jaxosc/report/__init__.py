"""Plots and the report pages."""
