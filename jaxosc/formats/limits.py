"""Moved to `text`."""

from jaxosc.formats.text import MAX_STATES as MAX_STATES
