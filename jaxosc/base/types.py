"""Types that many parts share. It imports no JAX."""

from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]
"""An object of a JSON file or a table of a TOML file, whose values are checked where read."""
