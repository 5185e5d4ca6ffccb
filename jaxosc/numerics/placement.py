"""Which devices do a job, and how much of it fits their memory."""

import contextlib
from collections.abc import Iterator

import jax
from jaxtyping import PyTree

from jaxosc.compiler.platforms import imitates_gpu

_USUAL_MEMORY = 2**34  # bytes, for a GPU that does not say, or a program compiled for an absent one


def devices_in_use() -> list[jax.Device]:
    """Every device of every process, or the one that the user has made the default."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.devices(chosen)
    return [chosen]


def local_devices() -> list[jax.Device]:
    """Those of `devices_in_use` that belong to this process."""
    return [x for x in devices_in_use() if x.process_index == jax.process_index()]


def on_gpu() -> bool:
    """Whether batches run on a GPU, or on any other accelerator."""
    return devices_in_use()[0].platform != "cpu" or imitates_gpu()


def gpu_room() -> int:
    """The bytes that a block of rows, or the work on it, may take on each GPU.

    It is a share of what JAX may use, and not of what is free: that would differ from call to
    call, and so would the compiled sizes. Processes must agree, but cannot see each other's GPUs.
    """
    stats = [x.memory_stats() or {} for x in local_devices()] if jax.process_count() == 1 else [{}]
    return min(x.get("bytes_limit", _USUAL_MEMORY) for x in stats) // 8


def as_jax(arrays: PyTree) -> PyTree:
    """NumPy arrays as JAX's, still in the host's memory."""
    if not cpu_devices():
        return arrays
    with jax.default_device("cpu") if on_gpu() else contextlib.nullcontext():
        return jax.device_put(arrays)


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)


@contextlib.contextmanager
def serial_work(small: bool = True) -> Iterator[None]:
    """For a chain of small steps, which a CPU takes more quickly than a GPU can launch them.
    A default device of the user's is kept. It does nothing unless the work is `small`."""
    free = jax.default_device.value is None and jax.default_backend() != "cpu"
    with (
        jax.default_device("cpu") if small and free and cpu_devices() else contextlib.nullcontext()
    ):
        yield


def cpu_devices() -> int:
    """How many there are, in all processes."""
    try:
        return jax.device_count("cpu")
    except RuntimeError:  # `JAX_PLATFORMS` leaves them out
        return 0
