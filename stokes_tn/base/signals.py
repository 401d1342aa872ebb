"""Holding back Ctrl-C until all ranks can stop at the same place.

Raised where it arrives, it would leave the other ranks waiting, and PETSc in mid-iteration.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM, signal.SIGUSR1, signal.SIGUSR2)
_held: list[BaseException] = []


@contextmanager
def held_back() -> Iterator[None]:
    """Keep what a signal handler raises for `take`, or else for the end of the block."""
    in_main = threading.current_thread() is threading.main_thread()  # only it receives signals
    handlers = {number: signal.getsignal(number) for number in _SIGNALS if in_main}
    wrapped = {n: h for n, h in handlers.items() if callable(h) and not isinstance(h, _Holder)}
    try:
        for number, handler in wrapped.items():
            signal.signal(number, _Holder(handler))
        yield
    finally:
        for number, handler in wrapped.items():
            if isinstance(signal.getsignal(number), _Holder):
                signal.signal(number, handler)
        if wrapped and (error := take()):
            raise error


def take() -> BaseException | None:
    """What has been held back, if anything. The caller has to raise it."""
    return _held.pop() if _held else None


class _Holder:
    def __init__(self, handler: Callable[..., Any]) -> None:
        self._handler = handler

    def __call__(self, *arguments: Any) -> None:
        try:
            self._handler(*arguments)
        except BaseException as error:
            if take():  # a second Ctrl-C does not wait, as a user's function may never return
                raise
            _held.append(error)
