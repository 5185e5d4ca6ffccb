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


@pytest.fixture(scope="session")
def formats():
    """The folder of public sample files, which lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "formats"
    if not folder.is_dir():
        pytest.skip("the public sample files are absent")
    return folder
