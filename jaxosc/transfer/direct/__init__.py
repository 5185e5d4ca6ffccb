"""The direct stage: a thrust profile on a mesh, optimised by an augmented Lagrangian method."""
