"""One command run as several processes, which `jax.distributed` joins."""

import argparse
import contextlib
import hashlib
import os
import re
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future

from jaxosc.base.errors import InputError
from jaxosc.cli.console import FAULT, INTERRUPTED, CommandError, Console
from jaxosc.cli.signals import was_interrupted

_JOIN_TIMEOUT = 300  # seconds to wait for the other processes to start
# Unless one of these names a single GPU, processes on one host take a GPU each.
_GPU_CHOICES = ("CUDA_VISIBLE_DEVICES", "JAX_CUDA_VISIBLE_DEVICES", "JAX_LOCAL_DEVICE_IDS")
_LOOPBACK = ("localhost", "127.0.0.1")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several processes (give all three to each)").add_argument
    add("--coordinator", metavar="HOST:PORT", help="where process 0 listens for the others")
    add("--processes", type=int, metavar="N", help="how many there are")
    add("--process-id", type=int, metavar="I", help="this one's number, from 0; 0 saves the result")


@contextlib.contextmanager
def joined(args: argparse.Namespace, console: Console) -> Iterator[None]:
    """Join the other processes, if any, and tell them how the block ends. JAX has not started."""
    given = [getattr(args, name, None) for name in ("coordinator", "processes", "process_id")]
    if given == [None] * 3:
        yield
        return
    console.quiet |= bool(args.process_id)
    _join(args.coordinator, args.processes, args.process_id, console)

    import jax

    from jaxosc.numerics.distributed import Ending, ProcessStopped, leave

    ending = Ending.FAILED
    try:
        yield
        ending = Ending.FINISHED
    except ProcessStopped:
        if was_interrupted():
            raise
    except InputError:
        ending = Ending.REFUSED
        raise
    finally:
        stop = leave(Ending.INTERRUPTED if was_interrupted() else ending)
        if stop is None:
            jax.distributed.shutdown()
            console.exit_at_once = False
    if isinstance(stop, ProcessStopped) and not was_interrupted():
        kept = " What was finished is saved." * console.finished
        raise CommandError(f"{stop}{kept}", INTERRUPTED if stop.interrupted else FAULT)


def agree(work: str) -> None:
    """Go on only if all processes have the same `work`. All must call this."""
    from jaxosc.numerics.distributed import all_gather

    if len(set(all_gather(hashlib.sha256(work.encode()).digest()))) > 1:
        raise InputError("the processes were given different inputs. Give each the same.")


def _join(address: str | None, count: int | None, number: int | None, console: Console) -> None:
    if address is None or count is None or number is None:
        raise InputError("--coordinator, --processes and --process-id go together. Give all three.")
    if not (found := re.fullmatch(r"(\S+):(\d{1,5})", address)) or not 0 < int(found[2]) < 2**16:
        raise InputError(
            f"--coordinator is {address!r}, but it must be a host and a port, as node0:8476."
        )
    if not 0 <= number < count:
        raise InputError(f"--process-id is {number}, but it must be from 0 to below {count}.")
    local = found[1] in _LOOPBACK
    if number == 0:
        _require_free("127.0.0.1" if local else "", int(found[2]))
    console.progress("waiting for the other processes")

    from jaxosc.numerics.distributed import result_of

    console.exit_at_once = True  # JAX would wait at the exit for processes that may never come
    # JAX's own wait cannot be interrupted, and aborts the process when it runs out.
    connected: Future[None] = Future()
    arguments = connected, address, count, number, address if local else None
    threading.Thread(target=_connect, args=arguments, daemon=True).start()
    try:
        result_of(connected, _JOIN_TIMEOUT)
    except TimeoutError:
        raise CommandError(
            f"the {count} processes did not all reach {address} within {_JOIN_TIMEOUT} s. Start "
            "each with the same --coordinator and --processes, and its own --process-id.",
            FAULT,
        ) from None


def _connect(connected: Future, address: str, count: int, number: int, bind: str | None) -> None:
    try:
        import jax

        from jaxosc.numerics.distributed import all_gather

        jax.config.update("jax_enable_preemption_service", False)  # it would take SIGTERM
        jax.distributed.initialize(
            address,
            count,
            number,
            local_device_ids=[number]
            if bind and not any(map(_names_one_gpu, _GPU_CHOICES))
            else None,
            cluster_detection_method="deactivate",
            initialization_timeout=2 * _JOIN_TIMEOUT,
            coordinator_bind_address=bind,
        )
        # The first exchange waits only 30 s for the others, so it is made while all are in step.
        all_gather(b"")
        if jax.default_backend() == "cpu":
            # The coordinator has done its job, and would abort every process if one were lost.
            jax.distributed.shutdown()
        connected.set_result(None)
    except Exception as error:
        connected.set_exception(error)


def _names_one_gpu(variable: str) -> bool:
    return "," not in os.environ.get(variable, ",")


def _require_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise InputError(
            f"process 0 cannot listen on port {port}: {os.strerror(error.errno or 0)}. Give "
            "--coordinator another port."
        ) from None
