"""Moved to `answer`."""

from jaxosc.planning.scan.answer import Key as Key
