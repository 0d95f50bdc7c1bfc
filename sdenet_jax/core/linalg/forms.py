"""Code with one form for a CPU and another for an accelerator.

A CPU does best with sequential loops that stop as soon as they can. A GPU launches a kernel for
each small operation, and asks the host about each trip of a loop whose length it cannot foresee. So
it does best with a few wide operations, and with loops of a fixed length.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

T = TypeVar("T")
Form = Literal["cpu", "accelerator"]

_chosen: ContextVar[Form | None] = ContextVar("form", default=None)


@contextmanager
def written_for(form: Form) -> Iterator[None]:
    """Trace only this form, on whatever device. JAX's caches of traces know nothing of it."""
    token = _chosen.set(form)
    try:
        yield
    finally:
        _chosen.reset(token)


def is_for_cpu() -> bool:
    """As far as can be told while tracing, which will do where only speed is at stake."""
    return (_chosen.get() or jax.default_backend()) == "cpu"


def by_device(*operands: Any, cpu: Callable[..., T], accelerator: Callable[..., T]) -> T:
    """Unless a form was chosen, both are traced, and the platform decides on lowering."""
    if (form := _chosen.get()) is None:
        return jax.lax.platform_dependent(*operands, cpu=cpu, default=accelerator)
    return (cpu if form == "cpu" else accelerator)(*operands)


def map_each(function: Callable, values: Any) -> Any:
    """Over a short first axis: in turn on a CPU, which compiles it once either way."""
    return jax.lax.map(function, values) if is_for_cpu() else jax.vmap(function)(values)


def repeat_while(goes_on: Callable[[T], Array], body: Callable[[T], T], start: T, most: int) -> T:
    """A `while_loop`, which an accelerator runs `most` times. Once done, `body` must be idle."""
    return by_device(
        cpu=lambda: jax.lax.while_loop(goes_on, body, start),
        accelerator=lambda: jax.lax.fori_loop(0, most, lambda _, carry: body(carry), start),
    )


def repeat(count: Array, body: Callable[[Array, T], T], start: T, most: int) -> T:
    """A `fori_loop` of `count` trips. An accelerator makes `most`, and discards the last ones."""
    once = jax.jit(body)

    def masked(index: Array, carry: T) -> T:
        return jax.tree.map(lambda a, b: jnp.where(index < count, a, b), once(index, carry), carry)

    return by_device(
        cpu=lambda: jax.lax.fori_loop(0, count, once, start),
        accelerator=lambda: jax.lax.fori_loop(0, most, masked, start),
    )
