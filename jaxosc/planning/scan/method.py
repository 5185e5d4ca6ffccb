"""Moved to `batch`."""

from jaxosc.planning.scan.batch import method_for as method_for
