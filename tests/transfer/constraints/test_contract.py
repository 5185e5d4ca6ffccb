"""What every constraint promises."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxosc as jo
from jaxosc.compiler.compiling import quick_to_compile
from jaxosc.orbit.elements import Equinoctial
from jaxosc.orbit.host import equinoctial
from jaxosc.transfer import constraints
from jaxosc.transfer.constraints.burns import Coasts, ShortestBurn
from jaxosc.transfer.constraints.collision import CollisionRisk
from jaxosc.transfer.constraints.constraint import Margin
from jaxosc.transfer.constraints.distance import HighestApocentre, LowestPericentre, LowestRadius
from jaxosc.transfer.constraints.keep import Keep
from jaxosc.transfer.table import ThrustTable
from jaxosc.verification.verify import verify

MU, A, E = 398600.4418, 10000.0, 0.2
START = jo.Orbit.from_classical(jo.EARTH, a=A, e=E, i=0.5, raan=1.0, argp=2.0, nu=2.0)
PERIOD = 2 * np.pi * np.sqrt(A**3 / MU)
# So heavy that its burn, from 1000 to 3000 s, leaves the orbit as it is.
FREE = jo.Transfer(START, jo.Target.elements(a=A), mass=1e12, engine=jo.Engine(1.0, 2000.0))
TABLE = ThrustTable(
    [0, 1e3, 1e3, 3e3, 3e3, PERIOD], np.outer([0, 0, 1, 1, 0, 0], [0, 1, 0]), np.zeros(6)
)


class HighestSpeed(jo.Constraint):
    limit: float = jo.number()

    def margin(self, t, state):
        return 1 - jnp.linalg.norm(state.velocity) / self.limit


# Each with the limit that the flight just meets, and 1 for a floor or −1 for a ceiling.
ON_THE_PATH = {
    LowestRadius: (A * (1 - E), 1),
    LowestPericentre: (A * (1 - E), 1),
    HighestApocentre: (A * (1 + E), -1),
    HighestSpeed: (np.sqrt(MU / A * (1 + E) / (1 - E)), -1),
}
# Each with a limit that the flight keeps, and one that it breaks.
ON_THE_BURNS = {Coasts: ([[0.0, 1e3], [3e3, 4e3]], [[2999.0, 4e3]]), ShortestBurn: (2e3, 2001.0)}
# The same for three burns of 100 s, that start at 0, 400 and 86,400 s.
ON_THE_RESTS = {jo.LongestBurn: (100, 99.9), jo.ShortestRest: (300, 300.1), jo.StartsPerDay: (2, 1)}
KEYS = "lowest_radius lowest_pericentre highest_apocentre highest_speed coasts shortest_burn"


def every(kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)


def jit(function):
    return jax.jit(function, compiler_options=quick_to_compile())


def test_no_built_in_constraint_is_left_out():
    def leaves(kind):
        return {x for child in kind.__subclasses__() for x in leaves(child)} or {kind}

    built_in = {x for x in leaves(jo.Constraint) if x.__module__.startswith(constraints.__name__)}
    # Each of these has tests of its own.
    elsewhere = {Margin, jo.SlewRate, jo.SunAngle, jo.Cone, Keep, CollisionRisk}
    assert built_in - elsewhere == {*ON_THE_PATH, *ON_THE_BURNS, *ON_THE_RESTS} - {HighestSpeed}


def test_keys_are_the_arguments_of_a_transfer():
    assert [kind.key() for kind in (*ON_THE_PATH, *ON_THE_BURNS)] == KEYS.split()
    stated = {"lowest_pericentre": 7e3, "highest_apocentre": 2e4, "shortest_burn": 60.0}
    stated |= {"lowest_radius": 7e3, "coasts": [[0.0, 1.0]]}
    limits = FREE.replace(**stated).limits()
    assert {limit.key(): limit.limit.tolist() for limit in limits} == stated
    assert {type(limit) for limit in limits if not limit.limits_path} == set(ON_THE_BURNS)


@every(ON_THE_PATH)
def test_the_margin_under_jit_vmap_and_grad(kind):
    point = np.array([ON_THE_PATH[kind][0], 600.0, 100.0, *START.equinoctial()])
    steps = 1e-6 * np.array([point[0], 1e3, 100.0, A, 1, 1, 1, 1, 1])

    def margin(x):
        return kind(x[0]).margin(x[1], FREE.spacecraft().state(Equinoctial(*x[3:]), x[2]))

    circle = point * [1, 1, 1, 1, 0, 0, 0, 0, 1]  # where e and i have no derivative
    rows = np.vstack(
        [point + np.diag(steps), point - np.diag(steps), point * np.nan, circle, point]
    )
    values, slopes = map(np.asarray, jit(jax.vmap(jax.value_and_grad(margin)))(rows))
    assert values.shape == (len(rows),) and values.dtype == np.float64
    assert abs(values[-1]) < 1 and np.any(slopes[-1])
    np.testing.assert_allclose(slopes[-1] * steps, (values[:9] - values[9:18]) / 2, 1e-6, 1e-15)
    assert np.isfinite(slopes[-2]).all()


@every(ON_THE_PATH)
def test_the_margins_and_the_check_agree_on_a_known_flight(kind):
    (reached, sign), spacecraft = ON_THE_PATH[kind], FREE.spacecraft()
    times = np.linspace(0, PERIOD, 1001)
    elements = equinoctial(MU, *verify(FREE, TABLE).flown.at(times))
    knots = Equinoctial(*elements.T[:5], np.unwrap(elements[:, 5]))

    @jit
    def margins(constraint, times, knots):
        each = jax.vmap(lambda t, x: constraint.margin(t, spacecraft.state(x, 1e12)))(times, knots)
        return each, constraint.mesh_margins(spacecraft, times, knots, jnp.full(1001, 1e12))

    for room in (1e-3, -1e-3):
        constraint = kind(reached * (1 - sign * room))
        at_points, on_mesh = map(np.asarray, margins(constraint, times, knots))
        assert on_mesh.shape == (1000,)
        assert [at_points.min(), on_mesh.min()] == pytest.approx([room, room], rel=0.05)
        # Unchecked, as a start that breaks the limit is refused.
        failures = verify(FREE.unchecked(constraints=(constraint,)), TABLE).failures
        assert [check.name.removesuffix("_margin") for check in failures] == [kind.key()] * (
            room < 0
        )


@every(ON_THE_BURNS)
def test_a_limit_on_the_burns_is_checked(kind):
    kept, broken = (verify(FREE.replace(**{kind.key(): x}), TABLE) for x in ON_THE_BURNS[kind])
    assert kept.passed
    assert [kind.key() in check.name for check in broken.failures] == [True]


@every(ON_THE_RESTS)
def test_a_limit_on_the_rests_is_checked(kind):
    times = np.repeat([0, 100, 400, 500, 86400, 86500], 2)[1:-1]
    table = ThrustTable(times, np.outer([1, 1, 0, 0, 1, 1, 0, 0, 1, 1], [0, 1, 0]), np.zeros(10))
    limited = (FREE.unchecked(constraints=(kind(x),)) for x in ON_THE_RESTS[kind])
    kept, broken = (verify(x, table) for x in limited)
    assert kept.passed and [check.name for check in broken.failures] == [kind.key()]


def test_a_plain_function_is_a_constraint_under_its_own_name():
    def high_enough(t, state):
        return state.radius / 8001.0 - 1

    (failure,) = verify(FREE.replace(constraints=[high_enough]), TABLE).failures
    assert (failure.name, failure.value) == ("high_enough_margin", pytest.approx(-1 / 8001, 1e-4))
    with pytest.raises(jo.InputError, match=r"returned bool\[\], but it must return one smooth"):
        verify(FREE.replace(constraints=[lambda t, state: state.radius > 0]), TABLE)


@every(ON_THE_PATH)
def test_a_new_limit_changes_no_program(kind):
    first, second = (eqx.filter_eval_shape(kind, np.array(x)) for x in (7e3, 8e3))
    assert eqx.tree_equal(first, second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [HighestSpeed]}, "an instance of a Constraint"),
        ({"constraints": [1.0]}, "an instance of a Constraint"),
        ({"constraints": [ShortestBurn(60.0)]}, "shortest_burn as an argument"),
        ({"lowest_radius": 11000.0}, "lowest_radius is 11000.0, but the start is already below"),
        ({"lowest_pericentre": 8001.0}, "already below it, at 8000 km"),
        ({"constraints": [HighestApocentre(11999.0)]}, "already above it, at 12000 km"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jo.InputError, match=message):
        FREE.replace(**options)


def test_a_start_is_not_held_to_what_the_departure_may_change():
    FREE.replace(lowest_radius=11000.0, free_departure=True)
    FREE.replace(lowest_pericentre=8001.0, highest_apocentre=11999.0, excess_speed=0.1)
