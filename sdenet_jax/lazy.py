"""Loading on first use, so that `sn.results.plots` needs no import of its own, and quickly."""

import gc
import importlib
import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


def submodule(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`."""
    full_name = f"{package}.{name}"
    if name.startswith("_") or not name.isidentifier() or not importlib.util.find_spec(full_name):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(full_name)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Importing and tracing make millions of objects, which the collector would search in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
