"""Transition matrices, covariance, Monte Carlo and missed thrust."""
