"""What a force, a steering law or an event sees of one orbit at one instant."""

from collections.abc import Callable
from functools import cached_property

from jaxtyping import Array, ArrayLike, Float

from jaxosc.base.smooth import sincos, wrap
from jaxosc.base.vector import STW, Scalar, Vector
from jaxosc.orbit import frame
from jaxosc.orbit.elements import Equinoctial, cartesian_to_equinoctial, conic_state
from jaxosc.sky.body import Body
from jaxosc.sky.epoch import Epoch


class State:
    """One orbit at one instant, in km, s and kg, in the orbit's inertial frame.

    A view for use inside a function, not a pytree: each quantity is computed when first read.

    Attributes:
        body: the central body.
        mass: the spacecraft's mass, or None if the flight was given none.
        epoch: the date of t = 0, or None.
    """

    body: Body
    mass: Scalar
    epoch: Epoch | None
    flip: Scalar
    _get_cartesian: Callable[[], tuple[Vector, Vector]]
    _get_frame: Callable[[], frame.Frame]
    _get_radius: Callable[[], Scalar]
    _get_inverse_radius: Callable[[], Scalar]
    _get_elements: Callable[[], Equinoctial]

    @staticmethod
    def from_equinoctial(
        body: Body,
        elements: Equinoctial,
        *,
        mass: Scalar = None,
        epoch: Epoch | None = None,
        trig: tuple[Scalar, Scalar] | None = None,
        flip: Scalar = None,
    ) -> "State":
        """`trig` is (sin L, cos L), if known. Where `flip` is −1, the elements are those of the
        orbit turned half a turn about x."""
        p, f, g, h, k, L = elements
        sine, cosine = sincos(L) if trig is None else trig
        e_cos, e_sin = f * cosine + g * sine, f * sine - g * cosine

        def axes() -> frame.Frame:
            found = frame.from_equinoctial(h, k, sine, cosine)
            return found if flip is None else frame.Frame(*(frame.flipped(x, flip) for x in found))

        state = State()
        state.body, state.mass, state.epoch, state.flip = body, mass, epoch, flip
        state._get_cartesian = lambda: conic_state(body.mu, p, e_cos, e_sin, state._frame)
        state._get_frame, state._get_elements = axes, lambda: elements
        state._get_radius = lambda: p * (1 / (1 + e_cos))
        state._get_inverse_radius = lambda: (1 + e_cos) * (1 / p)
        return state

    @staticmethod
    def from_cartesian(
        body: Body,
        r: Vector | ArrayLike,
        v: Vector | ArrayLike,
        *,
        mass: Scalar = None,
        epoch: Epoch | None = None,
        near: Scalar = None,
        flip: Scalar = None,
    ) -> "State":
        """`r` and `v` are Vectors or (3,) arrays. The longitude is unwrapped to lie within half a
        turn of `near`, if that is given. `flip` is as in `from_equinoctial`."""
        r, v = Vector.of(r), Vector.of(v)

        def elements() -> Equinoctial:
            turned = (r, v) if flip is None else (frame.flipped(r, flip), frame.flipped(v, flip))
            found = cartesian_to_equinoctial(body.mu, *turned)
            return found if near is None else found._replace(L=near + wrap(found.L - near))

        state = State()
        state.body, state.mass, state.epoch, state.flip = body, mass, epoch, flip
        state._get_cartesian, state._get_elements = lambda: (r, v), elements
        state._get_frame, state._get_radius = lambda: frame.from_cartesian(r, v), r.norm
        state._get_inverse_radius = lambda: 1 / state.radius
        return state

    @cached_property
    def _frame(self) -> frame.Frame:
        return self._get_frame()

    @cached_property
    def _cartesian(self) -> tuple[Vector, Vector]:
        return self._get_cartesian()

    @cached_property
    def radius(self) -> Scalar:
        """Distance from the centre, km."""
        return self._get_radius()

    @cached_property
    def inverse_radius(self) -> Scalar:
        """One over the distance from the centre, 1/km. Quicker than dividing by `radius`."""
        return self._get_inverse_radius()

    @cached_property
    def elements(self) -> Equinoctial:
        """Equinoctial elements. In a flight that starts above 170° of inclination they are those
        of the orbit turned half a turn about x."""
        return self._get_elements()

    @property
    def longitude(self) -> Scalar:
        """The true longitude, counted on through every revolution, radians."""
        return self.elements.L

    @property
    def r(self) -> Vector:
        """Position as three scalars, km. Quicker in a batch than `position`."""
        return self._cartesian[0]

    @property
    def v(self) -> Vector:
        """Velocity as three scalars, km/s. Quicker in a batch than `velocity`."""
        return self._cartesian[1]

    @property
    def position(self) -> Float[Array, "3"]:
        """Position, km."""
        return self.r.array()

    @property
    def velocity(self) -> Float[Array, "3"]:
        """Velocity, km/s."""
        return self.v.array()

    @property
    def radial(self) -> Vector:
        """The unit vector of S."""
        return self._frame.radial

    @property
    def transverse(self) -> Vector:
        """The unit vector of T."""
        return self._frame.transverse

    @property
    def normal(self) -> Vector:
        """The unit vector of W."""
        return self._frame.normal

    def to_stw(self, vector: Vector | STW | ArrayLike) -> STW:
        """The S, T, W components of an inertial Vector or (3,) array; an STW passes through."""
        return vector if isinstance(vector, STW) else self._frame.to_stw(Vector.of(vector))

    def to_inertial(self, stw: STW | ArrayLike) -> Vector:
        """The inertial components of an STW or of a (3,) array of S, T, W."""
        return self._frame.to_inertial(STW.of(stw))
