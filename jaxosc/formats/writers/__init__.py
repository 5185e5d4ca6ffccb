"""Write orbits, burns and attitudes for other tools: a file a format."""

from jaxosc.formats.writers.oem import write_oem
from jaxosc.formats.writers.opm import opm_text, write_opm
from jaxosc.formats.writers.table import STATE_COLUMNS, orbit_columns, write_csv

__all__ = ["STATE_COLUMNS", "opm_text", "orbit_columns", "write_csv", "write_oem", "write_opm"]
