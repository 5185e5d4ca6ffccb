"""Propellant against duration, among averaged transfers."""

from typing import Any

import numpy as np

from jaxosc.transfer.averaged.search import Answer, Setting, retimed

_STRETCHES = np.array([1.02, 1.05, 1.1, 1.2, 1.35, 1.6, 2.0])  # of the least time
_RESERVE = 2e-3  # of the tank, kept for the correction
_SLOWEST = 8.0


def curve(setting: Setting, chosen: Answer) -> list[dict[str, Any]]:
    """From the least time to twice that, or to somewhat past the chosen transfer's duration."""
    quickest = setting.quickest()
    answers = [chosen] if quickest is chosen or not quickest.path.solved else [quickest, chosen]
    least = answers[0].duration
    power = max(1.0, np.log2(1.3 * chosen.duration / least))
    failures = 0
    for duration in least * _STRETCHES**power:
        nearest = min(answers, key=lambda answer: abs(np.log(answer.duration / duration)))
        if abs(nearest.duration / duration - 1) > 0.01 and failures < 2:
            answer = retimed(*setting.reaching(nearest, duration), duration)
            answers += [answer] * answer.path.solved
            failures += not answer.path.solved
    points = sorted((answer.duration, answer.propellant) for answer in answers)
    return [{"duration_s": duration, "propellant_kg": mass} for duration, mass in points]


def slowed(setting: Setting, answer: Answer, duration: float) -> Answer:
    """The transfer of least fuel in `duration`, reached in steps from a quicker one."""
    steps = int(np.ceil(np.log(duration / answer.duration) / np.log(1.5)))
    for each in np.geomspace(answer.duration, duration, max(steps, 1) + 1)[1:]:
        answer = retimed(*setting.reaching(answer, each), each)
        if not answer.path.solved:
            break
    return answer


def within_tank(setting: Setting, quickest: Answer, tank: float, longest: float) -> Answer:
    """The quickest transfer that burns less than `tank` or, failing that, the thriftiest found."""
    allowed, low, high = (1 - _RESERVE) * tank, quickest, quickest
    longest = min(longest, _SLOWEST * quickest.duration)
    while high.propellant > allowed:
        low, high = high, slowed(setting, high, min(1.5 * high.duration, longest))
        if not high.path.solved or high.propellant > (1 - 1e-3) * low.propellant:
            return low
        if high.duration > 0.999 * longest and high.propellant > allowed:
            return high
    while high.duration > 1.002 * low.duration:
        middle = retimed(*high, (low.duration + high.duration) / 2)
        if not middle.path.solved:
            break
        low, high = (middle, high) if middle.propellant > allowed else (low, middle)
    return high
