"""The quantities whose spread is reported, and their names and units in files."""

import numpy as np

MISS = ("radial", "along_track", "normal")
ELEMENTS = ("a", "e", "i", "raan", "argp", "f", "g", "h", "k")
ANGLES = ("i", "raan", "argp")
QUANTITIES = (*MISS, *ELEMENTS, "mass", "delay")

UNITS = dict.fromkeys(QUANTITIES, "") | dict.fromkeys((*MISS, "a"), "km")
UNITS |= dict.fromkeys(ANGLES, "deg") | {"mass": "kg", "delay": "s"}
KEYS = tuple(f"{name}_{unit}".rstrip("_") for name, unit in UNITS.items())
"""The names of the quantities in files, where angles are in degrees."""

TO_FILE = np.where(np.isin(QUANTITIES, ANGLES), 180 / np.pi, 1.0)
