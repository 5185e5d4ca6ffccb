"""Moved to `delimited`."""

from jaxosc.formats.delimited import csv_text as csv_text
