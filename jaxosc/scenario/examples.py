"""The built-in scenarios."""

from pathlib import Path

from jaxosc.base.errors import InputError
from jaxosc.scenario.fields import suggestion

DEFAULT = "earth-mars"

_FOLDER = Path(__file__).parent / "builtin"
CDMS = {"example": _FOLDER / "example.cdm"}
"""The messages that `[avoid]` may name in place of a file."""


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    if name not in names():
        hint = suggestion(name, names()) or " `jaxosc example` lists them."
        raise InputError(f"There is no built-in scenario {name!r}.{hint}")
    return _FOLDER / f"{name}.toml"


def text(name: str) -> str:
    return path(name).read_text(encoding="utf-8")


def description(name: str) -> str:
    """The comment on the scenario's first line."""
    return text(name).partition("\n")[0].lstrip("# ")
