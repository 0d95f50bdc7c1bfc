"""All that a compiled program depends on: within this process, and from one process to another."""

import dataclasses
import functools
import hashlib
import importlib
import os
import platform
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import jax
from jax.core import Tracer
from jax.sharding import Mesh, Sharding

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "equinox", "blackjax", "optax", "numpy", "scipy")
_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")
_IDLE_SETTINGS = {"cache", "log", "logging", "dump", "traceback"}
"""JAX's settings with these words in their names change no program."""
_PROCESSOR_FIELDS = ("model name", "flags", "CPU implementer", "CPU part", "Features")


class Signature(NamedTuple):
    structure: Any
    leaves: tuple[Hashable, ...]
    static: tuple[tuple[str, Hashable], ...]
    settings: tuple[tuple[str, str], ...]
    """JAX's, such as the precision."""


def signature_of(arguments: tuple, static: dict[str, Hashable]) -> Signature:
    leaves, structure = jax.tree.flatten(arguments)
    settings = sorted(
        (name, repr(value))
        for name, value in jax.config.values.items()
        if _IDLE_SETTINGS.isdisjoint(name.split("_"))
    )
    return Signature(
        structure, tuple(map(_leaf_type, leaves)), tuple(sorted(static.items())), tuple(settings)
    )


def _leaf_type(leaf: Any) -> Hashable:
    kind = jax.typeof(leaf)
    is_placed = not isinstance(leaf, Tracer) and getattr(leaf, "committed", False)
    return kind.shape, str(kind.dtype), kind.weak_type, leaf.sharding if is_placed else None


def disk_key(function: Callable, signature: Signature, *options: tuple[str, Any]) -> str | None:
    """None if the program may depend on something that the key would not cover.

    That is code of the user's, source that changed after it was imported, and several hosts.
    """
    if jax.process_count() > 1 or _IMPORTED_SOURCE is None or _source() != _IMPORTED_SOURCE:
        return None
    structure, *rest = signature
    # The modules' own fields are public, whereas what a tree structure holds of them is not.
    skeleton = structure.unflatten([...] * structure.num_leaves)
    try:
        program = _spelled((function, skeleton, rest, options))
    except _UnknownError:
        return None
    variables = [os.environ.get(name) for name in _VARIABLES]
    everything = program, _IMPORTED_SOURCE, variables, _installation()
    return hashlib.sha256(repr(everything).encode()).hexdigest()


class _UnknownError(Exception):
    pass


def _spelled(value: Any) -> Any:
    """Something whose `repr` is the same in every process, and differs for any other value."""
    if value is None or value is ... or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, tuple | list | dict):
        items = value.items() if isinstance(value, dict) else value
        return _spelled(type(value)), [*map(_spelled, items)]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
        return _spelled((type(value), *fields))
    if isinstance(value, Mesh | Sharding):
        # A mesh's `repr` leaves out which device is where.
        mesh = getattr(value, "mesh", value)
        return repr(value), mesh.device_ids.tolist() if isinstance(mesh, Mesh) else None
    # One that was made inside a function may have closed over anything.
    is_named = isinstance(value, type | FunctionType) and "<" not in value.__qualname__
    if is_named and value.__module__.split(".")[0] in (_PACKAGE.name, "builtins", *_LIBRARIES):
        return {value.__module__: value.__qualname__}
    raise _UnknownError


def _source() -> str | None:
    digest, paths = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    try:
        for path in paths:
            digest.update(repr(path.relative_to(_PACKAGE).parts).encode() + path.read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if paths else None


_IMPORTED_SOURCE = _source()


@functools.cache
def _installation() -> tuple:
    device = jax.devices()[0]
    versions = [importlib.import_module(name).__version__ for name in _LIBRARIES]
    # XLA splits long loops by the number of cores.
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    backend = device.platform, device.device_kind, device.client.platform_version
    hardware = jax.device_count(), platform.machine(), _processor(), cores
    return sys.version, versions, backend, hardware


def _processor() -> list[str]:
    """Machine code uses every instruction that it may, and a cluster's hosts share a home."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        if found := sorted({line for line in lines if line.startswith(_PROCESSOR_FIELDS)}):
            return found
    return [platform.node()]
