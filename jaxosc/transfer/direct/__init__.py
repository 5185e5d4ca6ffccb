"""The direct stage: optax on a thrust profile, with an augmented Lagrangian for the target."""
