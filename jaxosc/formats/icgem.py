"""ICGEM gravity fields (.gfc), static or time-variable, in formats 1.0 and 2.0."""

import math
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxosc.base.errors import InputError, JaxoscWarning
from jaxosc.formats import limits
from jaxosc.formats.dates import calendar_tt
from jaxosc.formats.measures import DAY
from jaxosc.formats.numbers import number
from jaxosc.formats.text import Malformed, numbered_lines, quoted, read_text

SIGNATURE = re.compile(r"^[ \t]{0,16}end_of_head", re.M | re.I)
_YEAR = 365.25 * DAY
_DENSEST = 1e-5  # 1/s², of mu/radius³: 36 g/cm³
_DATE = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:\.([0-9]{0,4}))?")


class Term(NamedTuple):
    """One row: "gfc" or "gfct" (constant), "trnd" (a year), or "acos" or "asin" (periodic)."""

    kind: str
    n: int
    m: int
    c: float
    s: float
    origin: float = 0.0
    period: float = 1.0
    valid: tuple[float, float] = (-math.inf, math.inf)


@dataclass
class Harmonics:
    """A gravity field to `degree`, with `mu` in km³/s² and `radius` in km."""

    name: str
    body: str
    mu: float
    radius: float
    degree: int
    normalised: bool
    terms: list[Term] = field(default_factory=list, repr=False)

    def coefficients(self, tt: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Fully normalised C and S, indexed [n, m], at `tt` (TT seconds past J2000).

        With no date, trends and periodic terms are left out.
        """
        table = np.zeros((2, self.degree + 1, self.degree + 1))
        uncovered = {(t.n, t.m) for t in self.terms if t.kind == "gfct"}
        for term in self.terms:
            if tt is None and math.isfinite(term.valid[0]):
                raise InputError(f"the field {self.name} is given by intervals: it needs an epoch.")
            if tt is None or term.valid[0] <= tt < term.valid[1]:
                scale = _weight(term, tt) * (1.0 if self.normalised else _norm(term.n, term.m))
                table[:, term.n, term.m] += term.c * scale, term.s * scale
                if term.kind == "gfct":
                    uncovered.discard((term.n, term.m))
        if uncovered:
            raise InputError(f"the epoch lies outside the intervals of the field {self.name}.")
        return table[0], table[1]


def read_icgem(path: str | os.PathLike[str], degree: int | None = None) -> Harmonics:
    """The field in an ICGEM file, to `degree` or to the file's own."""
    text = read_text(path)
    if not (end := SIGNATURE.search(text)):
        raise InputError(f"{path} has no end_of_head line, so it is not an ICGEM gravity field.")
    try:
        lines = numbered_lines(text[end.start() :], text.count("\n", 0, end.start()) + 1)
        header = _Header(text[: end.start()], next(lines)[0])
        harmonics = header.harmonics(degree)
        harmonics.terms = _terms(lines, harmonics.degree, header.word("format") == "icgem2.0")
        _check_complete(harmonics, header.end)
        for doubt in _doubts(harmonics, header):
            warnings.warn(f"{path}: {doubt}", JaxoscWarning, stacklevel=3)
    except Malformed as fault:
        raise InputError(f"{path}, {fault}.") from None
    return harmonics


class _Header:
    def __init__(self, text: str, end: int):
        self.end = end
        self.values: dict[str, tuple[int, str]] = {}
        for line, content in numbered_lines(text):
            key, *words = content.split()
            if key.lower().startswith("begin_of_head"):
                self.values.clear()  # what came before was prose
            elif words:
                self.values[key.lower().replace("earth_gravity", "gravity")] = line, words[0]

    def word(self, key: str, default: str = "") -> str:
        return self.values.get(key, (0, default))[1].lower()

    def positive(self, key: str) -> float:
        if key not in self.values:
            raise Malformed(self.end, f"the header that ends here has no {key}")
        line, text = self.values[key]
        if (value := number(text, key, line)) <= 0:
            raise Malformed(line, f"{key} is {text}, but it must be positive")
        return value

    def harmonics(self, degree: int | None) -> Harmonics:
        for key, allowed in (
            ("product_type", ("gravity_field",)),
            ("norm", ("fully_normalized", "unnormalized")),
        ):
            if self.word(key, allowed[0]) not in allowed:
                line, text = self.values[key]
                raise Malformed(line, f"{key} is {quoted(text)}, not {' or '.join(allowed)}")
        highest = int(self.positive("max_degree"))
        degree = highest if degree is None else degree
        if not 2 <= degree <= min(highest, limits.MAX_GRAVITY_DEGREE):
            raise Malformed(
                self.values["max_degree"][0],
                f"degree {degree} is asked for, but the file goes to {highest} and the limit is "
                f"{limits.MAX_GRAVITY_DEGREE}: choose a degree from 2 to the lower of these",
            )
        return Harmonics(
            name=self.values.get("modelname", (0, "unnamed"))[1],
            body=self.word("body"),
            mu=self.positive("gravity_constant") * 1e-9,
            radius=self.positive("radius") * 1e-3,
            degree=degree,
            normalised=self.word("norm") != "unnormalized",
        )


def _terms(lines: Iterator[tuple[int, str]], degree: int, intervals: bool) -> list[Term]:
    terms: list[Term] = []
    origins: dict[tuple[int, int], float] = {}
    seen: dict[tuple, int] = {}
    for line, content in lines:
        kind, *words = content.lower().split()
        if kind.startswith("#"):
            continue
        kind = "trnd" if kind == "dot" else kind
        if kind not in ("gfc", "gfct", "trnd", "acos", "asin") or len(words) < 4:
            raise Malformed(line, f"{quoted(content.strip())} is not a row of coefficients")
        n, m = number(words[0], "the degree", line), number(words[1], "the order", line)
        if not (n.is_integer() and m.is_integer() and 0 <= m <= n):
            raise Malformed(line, f"there is no term of degree {n:g} and order {m:g}")
        if n > degree:
            continue
        c, s = number(words[2], "C", line), number(words[3], "S", line)
        term = _timed(Term(kind, int(n), int(m), c, s), words[4:], intervals, origins, line)
        first = seen.setdefault((kind[:3], n, m, term.period, term.valid), line)
        if first != line:
            raise Malformed(line, f"this term is already given at line {first}")
        terms.append(term)
    return terms


def _timed(
    term: Term, rest: list[str], intervals: bool, origins: dict[tuple[int, int], float], line: int
) -> Term:
    """Add the dates and the period, which follow however many sigmas the row has."""
    if term.kind == "gfc":
        return term
    periodic = term.kind in ("acos", "asin")
    if len(rest) < periodic + (2 if intervals else term.kind == "gfct"):
        raise Malformed(line, f"this {term.kind} row lacks its date or its period")
    if periodic:
        term = term._replace(period=number(rest.pop(), "the period", line))
        if term.period < 1e-4:
            raise Malformed(line, "the last number must be a period, in years")
    if intervals:
        start, stop = (_date(word, line) for word in rest[-2:])
        return term._replace(origin=start, valid=(start, stop))
    if term.kind == "gfct":
        origins[term.n, term.m] = _date(rest[-1], line)
    if (term.n, term.m) not in origins:
        raise Malformed(line, f"this {term.kind} row follows no gfct row to give it an epoch")
    return term._replace(origin=origins[term.n, term.m])


def _date(text: str, line: int) -> float:
    if not (match := _DATE.fullmatch(text)):
        raise Malformed(line, f"the date is {quoted(text)}, but it must be yyyymmdd[.hhmm]")
    clock = (match[4] or "").ljust(4, "0")
    midnight = calendar_tt((*map(int, match.groups()[:3]), 0, 0, 0.0), "TT", "the date", line)
    return midnight + 3600 * int(clock[:2]) + 60 * int(clock[2:])


def _check_complete(harmonics: Harmonics, line: int) -> None:
    given = {(t.n, t.m) for t in harmonics.terms if t.kind.startswith("gfc")}
    absent = [
        (n, m) for n in range(2, harmonics.degree + 1) for m in range(n + 1) if (n, m) not in given
    ]
    if zonals := [n for n, m in absent if m == 0]:
        raise Malformed(line, f"no row below gives degree {zonals[0]}, order 0: is it cut short?")
    if absent:
        warnings.warn(
            f"The field {harmonics.name} lacks {len(absent)} terms, the first of degree and order "
            f"{absent[0]}. They are taken as zero; is the file cut short?",
            JaxoscWarning,
            stacklevel=3,
        )


def _doubts(harmonics: Harmonics, header: _Header) -> Iterator[str]:
    if header.word("format", "icgem1.0") not in ("icgem1.0", "icgem2.0"):
        yield f"the format {quoted(header.word('format'))} is not known; it is read as icgem1.0."
    if header.word("tide_system") == "mean_tide":
        yield (
            "the field is in the mean-tide system, so its C20 holds the mean pull of the Sun and "
            "the Moon, which ThirdBody would count again. Use a zero-tide or tide-free field."
        )
    if harmonics.mu > _DENSEST * harmonics.radius * harmonics.radius * harmonics.radius:
        yield f"a radius of {harmonics.radius:g} km is too small for its mass. Is it not in metres?"
    for term in harmonics.terms:
        if term.kind == "gfc" and term.n == 0 and term.c and abs(term.c - 1) > 1e-6:
            yield f"C00 is {term.c:g}, and is not used: the central term is the orbit's body's."


def _weight(term: Term, tt: float | None) -> float:
    if term.kind.startswith("gfc"):
        return 1.0
    if tt is None:
        return 0.0
    years = (tt - term.origin) / _YEAR
    phase = math.tau * years / term.period
    return {"trnd": years, "acos": math.cos(phase), "asin": math.sin(phase)}[term.kind]


def _norm(n: int, m: int) -> float:
    """What turns an unnormalised coefficient into a fully normalised one."""
    log = math.lgamma(n + m + 1) - math.lgamma(n - m + 1) - math.log((2 - (m == 0)) * (2 * n + 1))
    return math.exp(min(log / 2, 700.0))
