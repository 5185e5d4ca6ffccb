"""How an optimiser tells its caller what it is doing, and what to keep if it is interrupted."""

from collections.abc import Callable

from jaxosc.base.types import Json
from jaxosc.transfer.plan import Plan

Listener = Callable[[str, float | None, Json], None]


class Progress:
    """Passes reports to a listener `(stage, fraction, figures)`, and holds the best plan so far.

    An optimiser lets KeyboardInterrupt pass; `solve` catches it and verifies what was last kept.
    """

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener = listener
        self._make_plan: Callable[[], Plan] | None = None

    def __call__(self, stage: str, fraction: float | None = None, **figures: object) -> None:
        """Report a stage, the share of it that is done, and figures such as `miss=1e-3`."""
        if self._listener is not None:
            self._listener(stage, fraction, figures)

    def keep(self, make_plan: Callable[[], Plan]) -> None:
        """Remember how to make the best `Plan` so far. It is called only after an interrupt."""
        self._make_plan = make_plan

    def kept(self) -> Plan | None:
        """The best `Plan` so far, or None."""
        return None if self._make_plan is None else self._make_plan()
