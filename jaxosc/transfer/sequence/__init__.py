"""Searches over dates, revolutions and the order of targets, on cheap estimates."""
