import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import jaxosc  # noqa: F401  (turns on float64 before any test imports JAX)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the costly tests and examples too")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="it is costly: use --slow"))


def pytest_configure(config):
    """Compilation is most of the tests' time, so workers and the commands that they start share
    their programs."""
    config.addinivalue_line("markers", "slow: runs only with --slow")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.mkdtemp(prefix="jaxosc-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")


@pytest.fixture(scope="module", autouse=True)
def _programs_are_released():
    """Each compiled program holds hundreds of memory maps, and a process may have only so many."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 20000:
        import jax

        jax.clear_caches()


@pytest.fixture(scope="session")
def formats():
    """The folder of public sample files, which lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "formats"
    if not folder.is_dir():
        pytest.skip("the public sample files are absent")
    return folder
