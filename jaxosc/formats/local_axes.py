"""Moved to `reference_system`."""

from jaxosc.formats.reference_system import local_axes as local_axes
