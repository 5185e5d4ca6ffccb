"""Compile our programs for an H100, with no GPU, and list what their loops launch and move.

    pip install --target .cuda --no-deps jax-cuda12-{plugin,pjrt}==<JAX's version> \
        nvidia-cuda-{nvcc,runtime}-cu12
    PYTHONPATH=.cuda python experiments/gpu/h100.py [--json] [PROGRAM ...]

Nothing is run or timed. Bytes are those of the arrays that kernels read and write, for one row.
"""

import argparse
import json
import logging
import math
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "0"  # an absent GPU cannot load a program
logging.getLogger("jax._src.xla_bridge").setLevel(logging.CRITICAL)  # it finds no driver

import jaxosc as jo  # isort: skip  # noqa: E402
import equinox as eqx  # noqa: E402
import jax  # noqa: E402
import numpy as np  # noqa: E402
from jax.experimental import topologies  # noqa: E402

from jaxosc.compiler.compiling import CUDA_GRAPHS  # noqa: E402
from jaxosc.numerics.sharding import RowSharding  # noqa: E402
from jaxosc.planning.scan import batch  # noqa: E402
from jaxosc.sensitivity import reference as nominal  # noqa: E402
from jaxosc.sensitivity import segments  # noqa: E402

ROWS, DAY = 16384, 86400.0
H100 = {  # the SXM5 model, from NVIDIA's data sheet and CUDA's limits for compute capability 9.0
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 3_350_000_000_000,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "thread_dim_limit_x": 1024,
    "thread_dim_limit_y": 1024,
    "thread_dim_limit_z": 64,
    "cuda_compute_capability": "{ major: 9 feature_extension: ACCELERATED_FEATURES }",
    "driver_version": '"13.0.0"',
    "runtime_version": '"12.8.0"',
    "compile_time_toolkit_version": '"12.8.0"',
}
START = jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.01, i=0.9, epoch="2030-03-01")
CRAFT = {"engine": jo.Engine(0.5, 2000.0), "mass": 1000.0}


def orbits(epoch=None, **options):
    def final(r, v):
        orbit = jo.Orbit.from_cartesian(jo.EARTH, r, v, epoch=epoch)
        return jo.propagate(orbit, DAY, **options).final.position

    return final, np.zeros((ROWS, 3)), np.zeros((ROWS, 3))


def reference():
    return orbits(forces=[jo.J2()], thrust=jo.ConstantAcceleration((0.0, 2e-7, 0.0)))


def gravity():
    c, s = 1e-6 * np.tril(np.random.default_rng(0).normal(size=(2, 9, 9)))
    return orbits(START.epoch, forces=[jo.GravityField(398600.0, 6378.0, c, s)])


def forces():
    """Every other force, in the Cartesian equations, which need no second pass."""
    air = jo.ExponentialAtmosphere(3e-12, 400.0, 60.0)
    drags = [jo.Drag(2.0), jo.Drag(2.0, atmosphere="nrlmsis"), jo.Drag(2.0, atmosphere=air)]
    others = [jo.Zonal(4), jo.ThirdBody("moon"), jo.RadiationPressure(2.0), jo.Eclipse()]
    return orbits(
        START.epoch,
        forces=drags + others,
        thrust=jo.AlongVelocity(),
        formulation="cartesian",
        **CRAFT,
    )


def gradient():
    def miss(stw):
        profile = jo.ThrustProfile(np.linspace(0, 20000, 25), stw)
        return jo.propagate(START, 20000.0, thrust=profile, **CRAFT).final.position.sum()

    return jax.grad(miss), np.zeros((ROWS, 25, 3))


def averaged():
    return orbits(forces=[jo.J2()], formulation="averaged")


def monte_carlo():
    options = CRAFT | {"forces": [jo.J2()], "thrust": jo.AlongVelocity()}
    flown = nominal.reference_trajectory(nominal.Nominal(START, 6000.0, options), "steering")
    stops = np.array([0, flown.segments])
    segment = segments.segment_between(flown, *stops, segments.window_rows(flown, stops))

    def final(states, thrust, pointing):
        errors = {"thrust": thrust, "pointing": pointing}
        return segments.fly_segment(flown, states, segment, errors)

    return final, np.zeros((ROWS, 9)), np.zeros(ROWS), np.zeros((ROWS, 3))


def optimiser():
    inputs = batch._prepared(jo.load_scenario("earth-mars")), batch._guess(None, 64)
    numbers, rest = eqx.partition(inputs, eqx.is_array_like)
    rows = jax.tree.map(lambda x: np.stack([x] * 256), numbers)

    def optima(rows, wanted):
        return batch.optimise_rows(rows, wanted, rest, 64, RowSharding(), False)

    return optima, rows, np.ones(256, bool)


PROGRAMS = [reference, gravity, forces, gradient, averaged, monte_carlo, optimiser]


def compiled(function, arguments, folder):
    """XLA leaves in the folder its list of what the host launches."""
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA"'
    chip = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(chip.devices[0])
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), arguments
    )
    options = CUDA_GRAPHS | {"xla_gpu_autotune_level": 0, "xla_dump_to": folder}
    return jax.jit(function).lower(*shapes).compile(options)


def loops_outside_graphs(folder):
    """How many loops the host drives. The rest are in CUDA graphs."""
    (listing,) = Path(folder).glob("*thunk_sequence_after_thunk_passes.txt")
    count, graph = 0, math.inf
    for indent, kind in re.findall(r"^( *)\d+: k(\w+)", listing.read_text(), re.M):
        if len(indent) <= graph:
            graph = len(indent) if kind == "CommandBuffer" else math.inf
            count += kind == "While"
    return count


class Part(NamedTuple):
    """The whole program, or the body of a loop or a branch, without the parts `inside` it."""

    kind: str
    launches: int
    copies: int
    read: int
    written: int
    inside: list["Part"]


def parts(text):
    """The `Part` of a compiled program, from its text."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.S | re.M))

    def instructions(name):
        """By name: the bytes of the result, the operation, its operands, and its attributes."""
        found = re.findall(r"%(\S+) = (.*?) ([\w\-]+)\((.*?)\)(.*)", bodies[name])
        return {
            x: (size(y), op, re.findall(r"%([\w.\-]+)", z), rest) for x, y, op, z, rest in found
        }

    def size(types):
        arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", types)
        counts = (math.prod(int(n) for n in shape.split(",") if n) for _, shape in arrays)
        return sum(int(bits or 8) // 8 * n for (bits, _), n in zip(arrays, counts, strict=True))

    def visit(name, kind):
        own, moved, copies, inside = instructions(name), [], 0, []
        for written, operation, operands, rest in own.values():
            if operation in ("fusion", "copy", "custom-call", "sort"):
                read = sum(own[x][0] for x in set(operands))
                inner = instructions(x[1]) if (x := re.search(r"calls=%([\w.\-]+)", rest)) else {}
                for whole, step, given, _ in inner.values():
                    if step == "dynamic-update-slice":  # in place
                        read, written = read - whole, written - whole + inner[given[1]][0]
                moved.append((read, written))
                copies += operation == "copy"
            elif operation in ("while", "conditional", "call"):
                called = r"(?:body|_computations?|to_apply)=(\{.*?\}|\S+)"
                names = re.findall(r"%([\w.\-]+)", " ".join(re.findall(called, rest)))
                inside += [visit(x, operation) for x in names]
        read, written = (sum(x[n] for x in moved) for n in (0, 1))
        return Part(kind, len(moved), copies, read, written, inside)

    return visit(re.search(r"ENTRY %(\S+)", text)[1], "program")


def show(part, rows, depth=0):
    moved = f"{part.read / rows:,.0f} bytes read, {part.written / rows:,.0f} written"
    print(f"{'  ' * depth}{part.kind}: {part.launches} launches ({part.copies} copies), {moved}")
    for inner in part.inside:
        show(inner, rows, depth + 1)


def main():
    by_name = {x.__name__: x for x in PROGRAMS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", metavar="PROGRAM", help=", ".join(by_name))
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    for name in options.programs or by_name:
        function, *arguments = by_name[name]()
        with tempfile.TemporaryDirectory() as folder:
            program, waits = compiled(function, arguments, folder), loops_outside_graphs(folder)
        rows = len(jax.tree.leaves(arguments)[0])
        text, memory = program.as_text(), program.memory_analysis().temp_size_in_bytes
        if options.json:
            calls = sorted(set(re.findall(r'custom_call_target="(.*?)"', text)))
            found = {"parts": parts(text), "rows": rows, "memory": memory, "host_loops": waits}
            print(json.dumps(found | {"calls": calls}))
        else:
            print(
                f"\n{name}: {rows:,} rows in {memory / 2**20:,.0f} MiB; {waits} loops on the host"
            )
            show(parts(text), rows)


if __name__ == "__main__":
    main()
