"""One command run as several processes, which `jax.distributed` joins."""

import argparse
import hashlib
import re

from jaxosc.base.errors import InputError

_PATIENCE = 300  # seconds to wait for the other processes to start


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several processes (give all three to each)").add_argument
    add("--coordinator", metavar="HOST:PORT", help="where process 0 listens for the others")
    add("--processes", type=int, metavar="N", help="how many there are")
    add("--process-id", type=int, metavar="I", help="this one's number, from 0; 0 saves the result")


def join(args: argparse.Namespace) -> bool:
    """Join the others, if any, before JAX starts its back end. True in the process that saves."""
    address, count, number = given = args.coordinator, args.processes, args.process_id
    if given == (None, None, None):
        return True
    if None in given:
        raise InputError("--coordinator, --processes and --process-id go together. Give all three.")
    if not (found := re.fullmatch(r"(\S+):(\d{1,5})", address)) or not 0 < int(found[2]) < 2**16:
        raise InputError(
            f"--coordinator is {address!r}, but it must be a host and a port, as node0:8476."
        )
    if not 0 <= number < count:
        raise InputError(f"--process-id is {number}, but it must be from 0 to below {count}.")
    import jax

    jax.distributed.initialize(
        address,
        count,
        number,
        cluster_detection_method="deactivate",
        initialization_timeout=_PATIENCE,
        coordinator_bind_address=address if found[1] in ("localhost", "127.0.0.1") else None,
    )
    return number == 0


def agree(work: str, error: InputError | None = None) -> None:
    """Go on only if no process has an `error`, and all have the same `work`. All must call this."""
    import jax
    import numpy as np
    from jax.experimental.multihost_utils import process_allgather

    if jax.process_count() > 1:
        mine = np.array([error is not None, *hashlib.sha256(work.encode()).digest()], np.int32)
        theirs = process_allgather(mine)
        if error is None and theirs[:, 0].any():
            raise InputError(
                f"process {np.argmax(theirs[:, 0])} refused its input: see its message."
            )
        if error is None and (theirs != mine).any():
            raise InputError("the processes were given different inputs. Give each the same.")
    if error is not None:
        raise error
