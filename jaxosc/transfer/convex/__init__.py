"""Missions by multiple shooting and successive convex programming. `solve` is the entry."""
