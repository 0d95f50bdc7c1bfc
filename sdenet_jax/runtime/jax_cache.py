"""Keeping JAX's own disk cache out of the package's work.

The setting that moves our cache also turns JAX's on. That one runs whatever it finds, whoever could
have written it, and a program that came from it loses its machine code if it is saved again.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache import compilation_cache

_lock = threading.RLock()
_pauses: list[str | None] = []
"""The user's setting, once for each pause that is under way in any thread."""


def chosen_folder() -> str | None:
    """The user's `jax_compilation_cache_dir`, even during a pause."""
    with _lock:
        return _pauses[0] if _pauses else jax.config.values["jax_compilation_cache_dir"]


@contextmanager
def jax_cache_paused() -> Iterator[None]:
    """JAX has no switch for one thread, so the whole process does without its cache meanwhile."""
    with _lock:
        _pauses.append(chosen_folder())
        _move(None)
    try:
        yield
    finally:
        with _lock:
            folder = _pauses.pop()
            _move(None if _pauses else folder)


def _move(folder: str | None) -> None:
    compilation_cache.set_cache_dir(folder)
    compilation_cache.reset_cache()
