"""Moved to `batch`."""

from jaxosc.planning.scan.batch import in_this_process as in_this_process
