"""Propellant against duration, among averaged transfers."""

from typing import Any

import numpy as np

from jaxosc.transfer.spiral.model import SPENT
from jaxosc.transfer.spiral.search import Answer, Setting, retimed

_STRETCHES = np.array([1.02, 1.05, 1.1, 1.2, 1.35, 1.6, 2.0])  # of the least time
_RESERVE = 2e-3  # of the tank, kept for the correction
_SLOWEST = 8.0


def propellant(answer: Answer) -> float:
    (question, path), craft = answer, answer[0].craft
    spent = path.values[-1, SPENT] * question.scales.unit[SPENT]
    return float(-craft.mass * np.expm1(-spent / craft.exhaust))


def _duration(answer: Answer) -> float:
    return answer[1].duration(answer[0].scales)


def curve(setting: Setting, chosen: Answer, quickest: Answer | None) -> list[dict[str, Any]]:
    """From the least time to twice that, or to somewhat past the chosen transfer's duration."""
    quickest = quickest or setting.solve("time", 0.0, np.inf)
    answers = [chosen] if quickest is chosen or not quickest[1].solved else [quickest, chosen]
    least = _duration(answers[0])
    power = max(1.0, np.log2(1.3 * _duration(chosen) / least))
    failures = 0
    for duration in least * _STRETCHES**power:
        nearest = min(answers, key=lambda answer: abs(np.log(_duration(answer) / duration)))
        if abs(_duration(nearest) / duration - 1) > 0.01 and failures < 2:
            answer = retimed(*setting.reaching(nearest, duration), duration)
            answers += [answer] * answer[1].solved
            failures += not answer[1].solved
    points = sorted((_duration(answer), propellant(answer)) for answer in answers)
    return [{"duration_s": duration, "propellant_kg": mass} for duration, mass in points]


def slowed(setting: Setting, answer: Answer, duration: float) -> Answer:
    """The transfer of least fuel in `duration`, reached in steps from a quicker one."""
    steps = int(np.ceil(np.log(duration / _duration(answer)) / np.log(1.5)))
    for each in np.geomspace(_duration(answer), duration, max(steps, 1) + 1)[1:]:
        answer = retimed(*setting.reaching(answer, each), each)
        if not answer[1].solved:
            break
    return answer


def within_tank(setting: Setting, quickest: Answer, tank: float, longest: float) -> Answer:
    """The quickest transfer that burns less than `tank` or, failing that, the thriftiest found."""
    allowed, low, high = (1 - _RESERVE) * tank, quickest, quickest
    longest = min(longest, _SLOWEST * _duration(quickest))
    while propellant(high) > allowed:
        low, high = high, slowed(setting, high, min(1.5 * _duration(high), longest))
        if not high[1].solved or propellant(high) > (1 - 1e-3) * propellant(low):
            return low
        if _duration(high) > 0.999 * longest and propellant(high) > allowed:
            return high
    while _duration(high) > 1.002 * _duration(low):
        middle = retimed(*high, (_duration(low) + _duration(high)) / 2)
        if not middle[1].solved:
            break
        low, high = (middle, high) if propellant(middle) > allowed else (low, middle)
    return high
