"""Bound methods that `jax.jit` accepts.

`jax.jit(model.method)` hashes the method, and equinox's bound methods hash the model's arrays.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from jax.tree_util import Partial

Class = TypeVar("Class", bound=type)


class _Method:
    """Binds to a pytree that is hashed by identity."""

    def __init__(self, function: Callable) -> None:
        self._function = function

    def __get__(self, module: Any, _: type | None = None) -> Callable:
        if module is None:
            return self._function
        bound = Partial(self._function, module)
        for name in ("__name__", "__qualname__", "__doc__"):
            setattr(bound, name, getattr(self._function, name))
        return bound


def with_jittable_methods(module: Class) -> Class:
    for name, member in list(vars(module).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            type.__setattr__(module, name, _Method(member))
    return module
