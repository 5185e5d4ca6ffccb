"""The switch, the self-check on an untested JAX, and the choice of platform."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxosc import JaxoscWarning
from jaxosc.compiler import rewriting
from jaxosc.compiler.compiling import platform_of, quick_to_compile, quick_to_run
from jaxosc.compiler.fusion import reduction, writing
from jaxosc.compiler.kernel import single_kernel
from jaxosc.compiler.once import once
from jaxosc.numerics.chunks import vmap_in_chunks
from jaxosc.numerics.loop import run_loop
from jaxosc.numerics.predictor import Predictor

X = np.arange(1.0, 16.0).reshape(5, 3)


def pair(x):
    shared = x * x + 1
    return [shared * x - 2, shared + 3 * x]


def lowered(function):
    return jax.jit(lambda x: function(x)).lower(X).as_text()


@pytest.fixture(autouse=True)
def _switched_on(monkeypatch):
    monkeypatch.delenv("JAXOSC_FUSION", raising=False)


@pytest.fixture
def untested(monkeypatch):
    monkeypatch.setattr(jax, "__version__", "9.9.9")
    monkeypatch.setattr(rewriting, "_faults", [])
    rewriting._check_once.cache_clear()
    yield
    rewriting._check_once.cache_clear()


@pytest.mark.parametrize(
    ("quick", "plain"),
    [
        (rewriting.fused(pair), pair),
        (single_kernel(pair), pair),
        (vmap_in_chunks(pair, 5, [True], 8), jax.vmap(pair)),
        (lambda x: once(2 * x), lambda x: 2 * x),
    ],
    ids=["fusion", "single kernel", "batch last", "once"],
)
def test_the_switch_leaves_the_plain_program(quick, plain, monkeypatch):
    assert lowered(quick) != lowered(plain)
    monkeypatch.setenv("JAXOSC_FUSION", "0")
    assert lowered(quick) == lowered(plain)


def test_the_switch_leaves_no_compiler_option(monkeypatch):
    assert quick_to_run()
    monkeypatch.setenv("JAXOSC_FUSION", "0")
    assert quick_to_run() == quick_to_compile() == {}


def test_an_untested_jax_is_checked_once_and_in_silence(untested, monkeypatch):
    with warnings.catch_warnings(action="error"):
        assert "reduce" in lowered(rewriting.fused(pair))
        monkeypatch.setattr(rewriting, "_agrees", None)
        assert rewriting.is_enabled()


def mixed_up(arrays):
    return [jnp.flip(x[1]) for x in arrays]


@pytest.mark.parametrize(
    ("broken", "words"),
    [(mixed_up, "failed its self-check"), (None, "raised TypeError")],
)
def test_a_failed_check_falls_back(untested, monkeypatch, broken, words):
    monkeypatch.setattr(reduction, "_last_row", broken)
    with pytest.warns(JaxoscWarning, match=f"JAX 9.9.9.*{words}") as caught:
        np.testing.assert_array_equal(jax.jit(rewriting.fused(pair))(X), pair(X))
        assert quick_to_run() == {}
    assert len(caught) == 1


def test_a_rewrite_that_raises_falls_back_but_a_users_error_does_not(untested, monkeypatch):
    with warnings.catch_warnings(action="error"), pytest.raises(ZeroDivisionError):
        lowered(rewriting.fused(lambda x: 1 / 0))
    assert rewriting.is_enabled()
    monkeypatch.setattr(writing, "prune", None)
    with pytest.warns(JaxoscWarning, match="rewriting raised TypeError"):
        np.testing.assert_array_equal(jax.jit(rewriting.fused(pair))(X), pair(X))
    assert not rewriting.is_enabled()


def test_options_follow_the_device_and_not_the_default_back_end(monkeypatch):
    cpu = jax.devices("cpu")[0]
    free, committed = jnp.ones(3), jax.device_put(np.ones(3), cpu)
    with jax.default_device("gpu"):
        assert quick_to_run([free]) == {} != quick_to_run([free, committed])
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert platform_of([free]) == "gpu"
    with jax.default_device(cpu):
        assert platform_of([free]) == "cpu" and quick_to_run()


def test_a_program_for_another_platform_holds_no_cpu_code():
    def function(x):
        def step(y, count, predictor):
            return jnp.sqrt(y * y + 1) * y - 2, count + 1, predictor, True, None

        options = {"rows": 0, "bound": 9, "cost": 1.0}
        end = run_loop(step, lambda count: count < 3, x, 0, Predictor.empty(None, False), **options)
        return single_kernel(pair)(end[0])

    for platform in ("cpu", "cuda"):
        text = jax.jit(function).trace(X).lower(lowering_platforms=(platform,)).as_text()
        assert ("xla_cpu" in text) == ("reduce_precision" in text) == (platform == "cpu")
