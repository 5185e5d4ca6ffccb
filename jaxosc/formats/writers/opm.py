"""Write one orbit as a CCSDS Orbit Parameter Message."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxosc.base.errors import InputError
from jaxosc.formats.manoeuvre import Manoeuvre
from jaxosc.formats.odm import SPACECRAFT
from jaxosc.formats.text import write_atomically
from jaxosc.formats.writers.message import (
    Node,
    in_full,
    is_xml,
    kvn_text,
    metadata,
    pairs,
    xml_text,
)
from jaxosc.formats.writers.states import covariance_terms, dated, in_ccsds_frame, state_vector
from jaxosc.orbit.orbit import Orbit
from jaxosc.sky import frames
from jaxosc.sky.dates import format_tt


def write_opm(
    path: str | os.PathLike[str],
    orbit: Orbit,
    *,
    name: str = "UNKNOWN",
    object_id: str = "UNKNOWN",
    spacecraft: Mapping[str, float] | None = None,
    covariance: ArrayLike | None = None,
    manoeuvres: Sequence[Manoeuvre] = (),
) -> Path:
    """Write one orbit as a CCSDS OPM, version 2.0: as XML if `path` ends in .xml, else as KVN.

    The arguments after `path` are as in an `Entry` of `read_orbits`.
    """
    text = opm_text(orbit, name, object_id, spacecraft or {}, covariance, manoeuvres, is_xml(path))
    return write_atomically(path, text)


def opm_text(
    orbit: Orbit,
    name: str,
    object_id: str,
    spacecraft: Mapping[str, float],
    covariance: ArrayLike | None = None,
    manoeuvres: Sequence[Manoeuvre] = (),
    xml: bool = False,
) -> str:
    """The text that `write_opm` writes."""
    if orbit.shape:
        raise InputError(f"orbit has shape {orbit.shape}, but an OPM holds one: index the batch.")
    tt, states, frame = in_ccsds_frame(orbit)
    turn = frames.rotation(orbit.epoch, str(orbit.frame), frame)
    data = [state_vector(dated(tt, states, float(orbit.body.mu))[0])]
    if known := {k: spacecraft[n] for k, (n, _) in SPACECRAFT.items() if n in spacecraft}:
        data.append(("spacecraftParameters", in_full("spacecraft", known)))
    if covariance is not None:
        data.append(("covarianceMatrix", covariance_terms(covariance, turn)))
    data += [_burn(burn, tt[0], frame, turn) for burn in manoeuvres]
    meta = metadata(name, object_id, orbit.body.name, REF_FRAME=frame)
    if xml:
        return xml_text("OPM", (), [(meta, data)])
    blocks = (meta, *(values for _, values in data))
    return kvn_text("OPM", (), (line for values in blocks for line in ("", *pairs(values))))


def _burn(burn: Manoeuvre, tt: float, frame: str, turn: np.ndarray) -> Node:
    axes = {"stw": "RTN", "tnw": "TNW", "inertial": frame}
    if burn.axes not in axes:
        raise InputError(f"axes is {burn.axes!r}, but it must be 'stw', 'tnw' or 'inertial'.")
    delta_v = turn @ burn.delta_v if burn.axes == "inertial" else burn.delta_v
    return "maneuverParameters", {
        "MAN_EPOCH_IGNITION": format_tt(tt + burn.time),
        **in_full("A burn", {"MAN_DURATION": burn.duration, "MAN_DELTA_MASS": -burn.mass_loss}),
        "MAN_REF_FRAME": axes[burn.axes],
        **in_full("A burn", {f"MAN_DV_{n}": x for n, x in zip("123", delta_v, strict=True)}),
    }
