"""Ctrl-C, a scheduler's SIGTERM and a closed terminal all interrupt a command, and none is lost.

Python raises KeyboardInterrupt wherever it happens to be. An import that is cut off leaves broken
modules, and a finaliser or a callback of the garbage collector drops the exception. So an interrupt
waits for the end of an import, and is raised again if it ends anywhere but in a handler of jaxosc.
"""

import _thread
import contextlib
import inspect
import re
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
# An interrupt waits for the import system, and for JAX to start its back end: that leaves a timer
# running, for which the exit would wait a minute.
_FRAGILE = re.compile(r"^<frozen importlib|xla_bridge\.py$")
_RETRY = 0.02  # s until an interrupt that had to wait is tried again


class _State:
    """The state of the running command.

    Attributes:
        number: the last signal that came, or 0.
        holding, held: whether an interrupt is to wait for a block's end, and whether one does.
        fragile: the count of `_FRAGILE` frames on the stack when the command began.
    """

    def __init__(self, fragile: int) -> None:
        self.number, self.holding, self.held, self.fragile = 0, False, False, fragile


_state: _State | None = None


class _Interrupt(KeyboardInterrupt):
    def __del__(self) -> None:
        catcher = self.__traceback__ and self.__traceback__.tb_frame.f_globals.get("__name__")
        if catcher == __name__ or not str(catcher).startswith("jaxosc."):
            _retry(*self.args)


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Handle the signals within the block, but for any that the caller ignores, as nohup does."""
    global _state
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual_hook = sys.unraisablehook

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        if event.exc_type is not _Interrupt:
            usual_hook(event)

    _state, sys.unraisablehook = _State(_fragile_frames(inspect.currentframe())), unraisable
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    heeded = [n for n in numbers if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, _handle) for number in heeded}
    try:
        yield
    finally:
        _state, sys.unraisablehook = None, usual_hook
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold one interrupt until the block has ended, so that a result is saved. Obey a second."""
    state = _state or _State(0)
    state.holding, state.held = True, False
    try:
        yield
    finally:
        state.holding = False
    if state.held:
        raise KeyboardInterrupt


def was_interrupted() -> bool:
    """Whether a signal has come during this command."""
    return _state is not None and bool(_state.number)


def _handle(number: int, frame: FrameType | None) -> None:
    if (state := _state) is None:
        return
    state.number = number
    if state.holding and not state.held:
        state.held = True
    elif _fragile_frames(frame) > state.fragile:
        _retry(state)
    else:
        raise _Interrupt(state)


def _retry(state: _State) -> None:
    def again() -> None:
        if state is _state:
            _thread.interrupt_main(signal.Signals(state.number))

    if state is _state:
        timer = threading.Timer(_RETRY, again)
        timer.daemon = True
        timer.start()


def _fragile_frames(frame: FrameType | None) -> int:
    """How many of the frames that led to this one must not be interrupted."""
    count = 0
    while frame is not None:
        count += bool(_FRAGILE.search(frame.f_code.co_filename))
        frame = frame.f_back
    return count
