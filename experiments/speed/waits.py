"""What a user waits for in a new process, with compilation, on the benchmark's cores."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_FIRST_CALL = """
import time, jax, numpy as np, works, jaxosc as jo
orbits, push = works.reference_orbits(), np.array(works.PUSH)
one = orbits[0]
jo.propagate  # loads the propagator
def final(push, orbits=one):
    return works.fly(orbits, push).final.position
start = time.perf_counter()
jax.block_until_ready({call})
print(time.perf_counter() - start)
"""
_CALLS = {
    "first call, one orbit": "final(push)",
    "first call, 2048 orbits": "final(push, orbits)",
    "first `jacrev`, one orbit": "jax.jacrev(final)(push)",
    "first `jit(jacrev)`, one orbit": "jax.jit(jax.jacrev(final))(push)",
}


def _run(arguments, folder, **settings):
    ours = ("JAX_", "XLA_")
    plain = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=plain | settings,
        capture_output=True,
        text=True,
    )
    return done, time.perf_counter() - start


def first_calls():
    for name, call in _CALLS.items():
        done, _ = _run(["-c", _FIRST_CALL.format(call=call)], Path(__file__).parent)
        done.check_returncode()
        yield name, float(done.stdout)


def commands():
    with tempfile.TemporaryDirectory() as folder:

        def command(*arguments, status=0):
            done, seconds = _run(["-m", "jaxosc", *arguments], folder, XDG_CACHE_HOME=folder)
            assert done.returncode == status, done.stderr
            return done.stdout, seconds

        scenario = command("example", "earth-mars")[0]
        Path(folder, "other.toml").write_text(scenario.replace('"0.5 N"', '"0.55 N"'))
        Path(folder, "wrong.toml").write_text(scenario.replace("thrust =", "trust ="))
        yield "`jaxosc --help`", command("--help")[1]
        yield "a scenario error", command("transfer", "wrong.toml", status=2)[1]
        imports = ["-c", "import jax, diffrax, optax, matplotlib.pyplot"]
        first = command("transfer")[1]
        runs = [(_run(imports, folder)[1], command("transfer", "other.toml")[1]) for _ in range(3)]
        least, again = map(min, zip(*runs, strict=True))
        yield "importing jax, diffrax, optax and matplotlib", least
        yield "`jaxosc transfer`, first run", first
        yield "`jaxosc transfer` again, with new numbers", again
