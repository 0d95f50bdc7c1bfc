"""Reading as the releases did that knew no habits, so that their checkpoints find the same data."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HEEDED = ContextVar("heeded", default=True)
are_heeded = _HEEDED.get


@contextmanager
def heeding_habits(is_so: bool) -> Iterator[None]:
    token = _HEEDED.set(is_so)
    try:
        yield
    finally:
        _HEEDED.reset(token)
