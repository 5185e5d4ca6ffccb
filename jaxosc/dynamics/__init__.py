"""The spacecraft, and its equations of motion in each set of variables."""
