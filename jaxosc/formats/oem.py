"""CCSDS Orbit Ephemeris Message: segments of states, with covariances."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxosc.formats.ccsds import BROKEN, METADATA, Block, Field, object_name, symmetric
from jaxosc.formats.dates import stated_date, time_scale
from jaxosc.formats.numbers import number
from jaxosc.formats.opm import own_axes
from jaxosc.formats.records import CovarianceRecord, Document, Record, SegmentRecord
from jaxosc.formats.text import Malformed, quoted, require_count

_SAME_TIME = 2e-7  # s: the spacing of float64 epochs
_MAX_DEGREE = 15  # beyond this, polynomials on even samples only magnify rounding
_KNOWN = {
    *METADATA,
    *("START_TIME", "STOP_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME"),
    *("INTERPOLATION", "INTERPOLATION_DEGREE"),
}


def read_oem(fields: list[Field], document: Document) -> None:
    """Add a record for each object of the message to `document`."""
    require_count(sum(f.key in ("", "STATE_STOP") for f in fields), "samples")
    starts = [n for n, f in enumerate(fields) if f.key == "META_START"]
    header = fields[: starts[0]] if starts else fields
    if not starts or any(f.key == "META_STOP" for f in header):
        last = header[-1]
        reason = last.value if last.key == BROKEN else "META_START is missing before this line"
        line = next((f.line for f in header if f.key == "OBJECT_NAME"), last.line)
        document.add(object_name(header), fields[0].line).fault = Malformed(line, reason)
        return
    parts: dict[tuple[str, str], list[list[Field]]] = {}
    for start, end in zip(starts, [*starts[1:], len(fields)], strict=True):
        head = fields[start : min(start + 20, end)]
        identifier = next((f.value for f in head if f.key == "OBJECT_ID"), "")
        parts.setdefault((object_name(head), identifier), []).append(fields[start:end])
    for (name, identifier), segments in parts.items():
        with document.add(name, segments[0][0].line).reading() as record:
            record.object_id = identifier
            _read_object(segments, record, document)


@dataclass
class _Data:
    """The part of a segment that follows its metadata."""

    epochs: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    states: list[list[float]] = field(default_factory=list)
    covariances: list[list[Field]] = field(default_factory=list)

    def add(self, epoch: str, line: int, state: list[float]) -> None:
        self.epochs.append(epoch)
        self.lines.append(line)
        self.states.append(state)


def _read_object(parts: list[list[Field]], record: Record, document: Document) -> None:
    segments, covariances = [], []
    for fields in parts:
        stop = next((n for n, f in enumerate(fields) if f.key == "META_STOP"), None)
        if stop is None and fields[-1].key != BROKEN:
            raise Malformed(fields[0].line, "this META_START has no META_STOP")
        meta = Block(fields[0].line, fields[:stop])
        scale = time_scale(meta["TIME_SYSTEM"].value, meta["TIME_SYSTEM"].line)
        data = _read_data(fields[(stop or 0) + 1 :])
        if not data.states:
            raise Malformed(meta.line, "this segment holds no states")
        meta.note_unknown(_KNOWN, "OEM", document)
        segment = _segment(meta, scale, data)
        _set_interpolation(segment, meta, document)
        _check_span(segment, meta, scale, data.lines, document)
        segments += _smooth_arcs(segment, data.lines)
        covariances += [_covariance(c, scale, segment) for c in data.covariances]
    record.segments, record.covariances = segments, covariances


def _read_data(fields: list[Field]) -> _Data:
    data = _Data()
    pending: list[Field] = []  # the named fields of a state in XML
    covariance: Field | None = None
    for item in fields:
        if item.key == BROKEN:
            raise Malformed(item.line, item.value)
        if item.key in ("COVARIANCE_START", "COVARIANCE_STOP"):
            covariance = item if item.key == "COVARIANCE_START" else None
        elif covariance:
            if item.key == "EPOCH" or not data.covariances:
                data.covariances.append([])
            data.covariances[-1].append(item)
        elif item.key == "STATE_STOP":
            block = Block(pending[0].line if pending else item.line, pending)
            data.add(block["EPOCH"].value, block.line, block.state())
            pending = []
        elif item.key:
            pending.append(item)
        else:
            data.add(*_state_line(item))
    if covariance:
        raise Malformed(covariance.line, "this COVARIANCE_START has no COVARIANCE_STOP")
    if pending:
        raise Malformed(pending[0].line, f"{quoted(pending[0].key)} does not belong among states")
    return data


def _state_line(item: Field) -> tuple[str, int, list[float]]:
    epoch, *values = item.value.split()
    if values and ":" in values[0]:
        epoch += "T" + values.pop(0)
    if len(values) not in (6, 9):
        raise Malformed(
            item.line,
            f"{quoted(item.value)} is not a state: that is an epoch and 6 numbers, or 9 with the "
            f"acceleration, and here there are {len(values)}",
        )
    return epoch, item.line, [number(v, "a component of the state", item.line) for v in values[:6]]


def _segment(meta: Block, scale: str, data: _Data) -> SegmentRecord:
    dated = zip(data.epochs, data.lines, strict=True)
    tt = np.array([stated_date(text, scale, "the epoch", line) for text, line in dated])
    segment = SegmentRecord(tt, np.array(data.states), meta["CENTER_NAME"].value, meta.axes(scale))
    segment.usable = (
        meta.tt("USEABLE_START_TIME", scale) if "USEABLE_START_TIME" in meta else -np.inf,
        meta.tt("USEABLE_STOP_TIME", scale) if "USEABLE_STOP_TIME" in meta else np.inf,
    )
    return segment


def _set_interpolation(segment: SegmentRecord, meta: Block, document: Document) -> None:
    method = meta.text("INTERPOLATION", "hermite").lower()
    if method == "linear":
        segment.method, segment.degree = "lagrange", 1
    elif method not in ("lagrange", "hermite"):
        _, text, line, _ = meta["INTERPOLATION"]
        document.note(f"Line {line}: the interpolation {quoted(text)} is replaced by Hermite's.")
    else:
        segment.method = "lagrange" if method == "lagrange" else "hermite"
        if "INTERPOLATION" not in meta or "INTERPOLATION_DEGREE" not in meta:
            return
        asked = meta.number("INTERPOLATION_DEGREE")
        degree = int(min(max(asked, 1), _MAX_DEGREE))
        if degree != asked:
            document.note(f"Interpolation is of degree {degree}, where the file asks {asked:g}.")
        # Writers keep the degree below the count of rows, though Hermite's method needs half.
        capped = method == "hermite" and len(segment.tt) - 2 <= degree < segment.degree
        segment.degree = segment.degree if capped else degree


def _check_span(
    segment: SegmentRecord, meta: Block, scale: str, lines: list[int], document: Document
) -> None:
    """Compare the states' dates with those that the metadata announce."""
    for key, row, sign in (("START_TIME", 0, -1), ("STOP_TIME", -1, 1)):
        beyond = sign * (segment.tt[row] - meta.tt(key, scale)) if key in meta else 0.0
        if beyond > 1.0:
            document.note(f"Line {lines[row]}: the states go beyond {key}; all of them are used.")
        elif beyond < -1.0 and key == "STOP_TIME":
            document.note(f"Line {lines[row]}: the states end before {key}; is the file cut short?")


def _smooth_arcs(segment: SegmentRecord, lines: list[int]) -> list[SegmentRecord]:
    """Drop a state that is given twice, and split where one epoch has two states: a jump."""
    tt, states = segment.tt, np.asarray(segment.states)
    step = np.diff(tt, prepend=-np.inf)
    if (step < -_SAME_TIME).any():
        line = lines[int(np.argmax(step < -_SAME_TIME))]
        raise Malformed(line, "this epoch is earlier than the one before it")
    repeated = step < _SAME_TIME
    keep = ~(repeated & (states == np.roll(states, 1, axis=0)).all(axis=1))
    cuts = np.flatnonzero(repeated[keep])
    arcs = zip(np.split(tt[keep], cuts), np.split(states[keep], cuts), strict=True)
    return [replace(segment, tt=times, states=arc) for times, arc in arcs]


def _covariance(fields: list[Field], scale: str, segment: SegmentRecord) -> CovarianceRecord:
    block = Block(fields[0].line, (f for f in fields if f.key))
    rows = [f for f in fields if not f.key]
    lower = []
    for count, row in enumerate(rows, 1):
        values = row.value.split()
        if count > 6:
            raise Malformed(row.line, "this is a seventh row, but a covariance has six")
        if len(values) != count:
            raise Malformed(row.line, f"covariance row {count} has {len(values)} numbers")
        lower += [number(v, "a term of the covariance", row.line) for v in values]
    if 0 < len(rows) < 6:
        raise Malformed(rows[-1].line, f"the covariance ends after {len(rows)} of its six rows")
    matrix = symmetric(lower) if rows else block.covariance()
    axes = own_axes(block.text("COV_REF_FRAME"), segment.axes)
    return CovarianceRecord(block.tt("EPOCH", scale), axes, matrix, block.line)
