"""Many transfers as one batch."""
