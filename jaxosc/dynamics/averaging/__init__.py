"""The equations of motion averaged over a revolution, and mean elements."""
