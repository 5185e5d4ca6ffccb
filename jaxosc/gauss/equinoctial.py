"""The Gauss equations in modified equinoctial elements, singular only at i = 180°."""

import jax.numpy as jnp

from jaxosc.base.smooth import sincos
from jaxosc.base.vector import STW, Scalar
from jaxosc.orbit.elements import Equinoctial


def rates(
    mu: Scalar, elements: Equinoctial, stw: STW, trig: tuple[Scalar, Scalar] | None = None
) -> Equinoctial:
    """The elements' rates per second under the acceleration `stw`, in km/s².

    `mu` is in km³/s², and `trig` is (sin L, cos L) if that is known. Arguments broadcast.
    """
    p, f, g, h, k, L = elements
    S, T, W = stw
    sin, cos = sincos(L) if trig is None else trig
    w = 1 + (f * cos + g * sin)
    z = h * sin - k * cos
    s2 = 1 + h * h + k * k
    q = jnp.sqrt(p * (1 / mu))
    q_w = q * (1 / w)
    return Equinoctial(
        p=2 * p * q_w * T,
        f=q * S * sin + q_w * (((w + 1) * cos + f) * T - g * z * W),
        g=-q * S * cos + q_w * (((w + 1) * sin + g) * T + f * z * W),
        h=0.5 * q_w * s2 * W * cos,
        k=0.5 * q_w * s2 * W * sin,
        L=mu * q * (w * (1 / p)) ** 2 + q_w * z * W,
    )
