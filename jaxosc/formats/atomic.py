"""Moved to `text`."""

from jaxosc.formats.text import write_atomically as write_atomically
