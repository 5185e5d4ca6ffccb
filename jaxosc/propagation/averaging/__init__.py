"""Orbit-averaged motion: quadrature, mean elements, long flights and lifetimes."""
