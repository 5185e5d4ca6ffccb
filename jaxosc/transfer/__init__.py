"""The transfer problem (legs, targets and constraints), and a folder for each method."""
