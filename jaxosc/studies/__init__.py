"""The work of each command, from a scenario to its result."""
