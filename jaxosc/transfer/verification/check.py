"""One figure of the verification flight, beside its limit."""

from dataclasses import dataclass
from typing import Any

from jaxosc.transfer.plan import plain


@dataclass(frozen=True)
class Check:
    """`value` may be at most `limit`, or if `floor` at least that. NaN never passes."""

    name: str
    value: Any
    limit: Any
    unit: str = ""
    floor: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "limit", float(self.limit))

    @property
    def passed(self) -> bool:
        return self.value >= self.limit if self.floor else self.value <= self.limit

    def record(self) -> dict[str, Any]:
        """The check as `result.json` holds it."""
        figures = {"name": self.name, "value": self.value, "limit": self.limit, "unit": self.unit}
        rule = "at least" if self.floor else "at most"
        return plain(figures | {"rule": rule, "passed": self.passed})

    def __str__(self) -> str:
        unit, rule = f" {self.unit}".rstrip(), "at least" if self.floor else "at most"
        digits = 9 if abs(self.value - self.limit) < 1e-2 * abs(self.limit) else 4
        name = self.name.replace("_", " ")
        return f"{name} is {self.value:.{digits}g}{unit} ({rule} {self.limit:.{digits}g}{unit})"
