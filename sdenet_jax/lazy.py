"""Submodules that load on first use, so that `sn.results.plots` needs no import of its own."""

import importlib
import importlib.util
from types import ModuleType


def submodule(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`."""
    full_name = f"{package}.{name}"
    if name.startswith("_") or not name.isidentifier() or not importlib.util.find_spec(full_name):
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(full_name)
