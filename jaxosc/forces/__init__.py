"""Natural accelerations and shadow, one file a model."""
