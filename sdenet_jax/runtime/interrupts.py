"""Ctrl-C and SIGTERM, which batch systems send. Both interrupt, or wait for a sound place to."""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

_DEFAULTS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_RETRY_SECONDS = 0.02
"""Too short for the user to notice."""


@dataclass
class Watch:
    received: int | None = None
    """The signal. Libraries can swallow a KeyboardInterrupt, or turn it into another error."""
    is_waiting: bool = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.is_waiting and _is_importing(frame):
            # An exception would crash an extension module that is setting itself up.
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [number]).start()
            return
        is_insistent = self.received is not None and number == signal.SIGINT
        self.received = number
        if is_insistent or not self.is_waiting:
            raise KeyboardInterrupt

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Signals are only noted here, unless the user presses Ctrl-C again."""
        if self.received is not None:
            raise KeyboardInterrupt
        self.is_waiting = True
        try:
            yield
        finally:
            self.is_waiting = False


def _is_importing(frame: FrameType | None) -> bool:
    files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
    return "<frozen importlib._bootstrap>" in files


@contextmanager
def watching() -> Iterator[Watch]:
    """Join the watch that is on, or start one. Handlers of the user's own are left alone.

    A process that was told to terminate does so when the watch that it started ends.
    """
    if threading.current_thread() is not threading.main_thread():
        yield Watch()
        return
    before = {number: signal.getsignal(number) for number in _DEFAULTS}
    outer = next((each for each in before.values() if isinstance(each, Watch)), None)
    watch = outer or Watch()
    # Setting it again takes SIGTERM back from `jax.distributed`.
    ours = [number for number, handler in before.items() if handler in (_DEFAULTS[number], watch)]
    for number in ours:
        signal.signal(number, watch)
    try:
        yield watch
    finally:
        for number in ours:
            signal.signal(number, before[number])
        if outer is None and watch.received == signal.SIGTERM:
            raise SystemExit(128 + signal.SIGTERM)
