"""The axes that move with an orbit, in which CCSDS messages give burns and covariances."""

import numpy as np

from jaxosc.formats.records import CovarianceRecord
from jaxosc.formats.setting import Setting

_NAMES = {
    **dict.fromkeys(("RTN", "RSW", "RIC", "QSW", "UVW"), "stw"),
    "TNW": "tnw",
    **dict.fromkeys(("VNC", "VNB"), "vnc"),
}


def local_name(name: str) -> str | None:
    """ "stw", "tnw" or "vnc" for a file's name of local axes; None for any other frame."""
    return _NAMES.get(name.strip().upper().removesuffix("_INERTIAL"))


def local_axes(name: str, state: np.ndarray) -> np.ndarray:
    """The 6×6 matrix that takes an error of a state from local to inertial components.

    As in CCSDS messages, the axes are those of the instant and do not turn.
    """
    r, v = state[:3], state[3:]
    normal = np.cross(r, v)
    first = r if name == "stw" else v
    axes = [first, np.cross(normal, first), normal]
    if name == "vnc":
        axes = [first, normal, np.cross(first, normal)]
    return np.kron(np.eye(2), np.transpose([axis / np.linalg.norm(axis) for axis in axes]))


def inertial_covariance(
    record: CovarianceRecord, state: np.ndarray, setting: Setting
) -> np.ndarray:
    """A file's covariance of the inertial `state`, in the catalogue's frame."""
    name = local_name(record.axes.name)
    turn = local_axes(name, state) if name else setting.turn(np.eye(6), record.tt, record.axes).T
    return turn @ record.matrix @ turn.T


def is_covariance(matrix: np.ndarray) -> bool:
    """Whether no direction has a negative variance, beyond what rounding in a file explains."""
    variances = np.diag(matrix)
    if not np.isfinite(matrix).all() or (variances < 0).any():
        return False
    sigma = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = matrix / sigma / sigma[:, None]
    return bool(abs(correlation).max() < 2 and np.linalg.eigvalsh(correlation)[0] > -1e-4)
