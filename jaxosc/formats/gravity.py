"""A gravity field from a file, as a force."""

import os
from typing import Any

from jaxosc.base.errors import InputError
from jaxosc.forces.gravity_field import GravityField
from jaxosc.formats.icgem import read_icgem
from jaxosc.sky.epoch import Epoch, as_epoch


def read_gravity(
    path: str | os.PathLike[str],
    degree: int | None = None,
    order: int | None = None,
    *,
    epoch: Epoch | str | None = None,
    eop: Any = None,
) -> GravityField:
    """The force of the gravity field in an ICGEM (.gfc) file. It includes J2.

    Args:
        degree: the highest degree; by default the file's.
        order: the highest order; by default the degree. 0 keeps the zonal terms alone.
        epoch: the date at which a time-variable field is taken. With none, its trends and periodic
            terms are left out.
        eop: measured Earth orientation: "iers", or the path of a finals2000A file.
    """
    for name, value in (("degree", degree), ("order", order)):
        if value is not None and (not hasattr(value, "__index__") or value < 0):
            raise InputError(f"{name} is {value!r}, but it must be a whole number, 0 or more.")
    date = as_epoch(epoch)
    if date is not None and date.shape:
        raise InputError("epoch holds several dates, but a field is taken at one.")
    field = read_icgem(path, degree)
    if order is not None and order > field.degree:
        raise InputError(f"order is {order}, but it cannot exceed the degree, {field.degree}.")
    c, s = field.coefficients(None if date is None else float(date.tt))
    orders = slice(None if order is None else order + 1)
    return GravityField(field.mu, field.radius, c[:, orders], s[:, orders], eop=eop)
