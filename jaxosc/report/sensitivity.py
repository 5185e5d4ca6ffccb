"""Where the results of a sensitivity look for their writer."""

from jaxosc.results.sensitivity import save_sensitivity as save_sensitivity
