"""Running every chain's chunk on whatever cores, devices and hosts there are."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sdenet_jax.core.linalg.forms import written_for
from sdenet_jax.errors import InputError
from sdenet_jax.runtime.hosts import LESS_MEMORY, device_bytes, device_errors, gathered
from sdenet_jax.runtime.machine import cores
from sdenet_jax.runtime.programs import Programs
from sdenet_jax.sampling.chunk import Span, Sums, sharing, split_shared

Results = tuple[Any, Sums, Any]
"""The chains, their sums and their draws."""
Runner = Callable[[Any, Span], Results]

_USABLE = 0.85
"""Of a device's memory. Its allocator cannot fill it without gaps."""


def compile_runner(
    chunk: Callable, model: Any, chains: Any, span: Span, static: dict[str, Any], batch: int | None
) -> Runner:
    """A function that advances all chains. It takes and returns NumPy arrays, on every host.

    `chunk(model, chain, span, axis=..., **static)` runs one chain, and a CPU takes `batch` at once.
    Without one, or on an accelerator, each device takes as many as it has room for.
    """
    batch = batch if jax.default_backend() == "cpu" else None
    mesh, is_double = _device_mesh(len(chains.key)), jax.dtypes.canonicalize_dtype(float) == "f8"
    groups = mesh.shape["chain"]

    def place(tree: Any, *axes: str) -> Any:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
            jax.tree.map(np.asarray, tree),
        )

    def taken(chains: Any, first: int, at_once: int) -> Any:
        """A short last batch is filled up with repeats, to spare compiling another."""
        which = np.minimum(first + np.arange(groups * at_once), len(chains.key) - 1)
        return place(jax.tree.map(lambda x: x[which], chains), "chain")

    def compiled(at_once: int) -> jax.stages.Compiled:
        own, shared = split_shared(chains)
        arguments = place((model, shared, span)), taken(own, 0, at_once)
        return _run_batch.compiled(*arguments, chunk=chunk, mesh=mesh, batch=batch, **static)

    # Hosts must compile the same program, though their devices differ.
    room = _USABLE * float(gathered(np.array([device_bytes()], np.float32)).min())
    most = math.ceil(len(chains.key) / groups)
    at_once, program = largest_batch(compiled, min(batch or most, most), room)
    # One CPU device runs several calls at once if they come from several threads.
    threads = cores() if batch and mesh.size == 1 else 1

    def run(chains: Any, span: Span) -> Results:
        (own, shared), count = split_shared(chains), len(chains.key)
        # One copy for all threads, which is gone by the time that the tally needs the room.
        common = place((model, shared, span))

        def run_from(first: int) -> Results:
            with jax.enable_x64(is_double), device_errors():  # A new thread has JAX's defaults.
                return gathered(program(common, taken(own, first, at_once)))

        with ThreadPoolExecutor(threads) as pool:
            results = list(pool.map(run_from, range(0, count, groups * at_once)))
        own, sums, records = jax.tree.map(lambda *each: np.concatenate(each)[:count], *results)
        return sharing(own, shared), sums, records

    return run


def _device_mesh(chains: int) -> Mesh:
    """Chains are spread first, since they never talk. Devices left over share a chain's targets."""
    devices = jax.device_count()
    groups = next(n for n in range(min(chains, devices), devices + 1) if devices % n == 0)
    return Mesh(np.array(jax.devices()).reshape(groups, -1), ("chain", "target"))


@Programs
def _run_batch(
    common: tuple, chains: Any, chunk: Callable, mesh: Mesh, batch: int | None, **static: Any
) -> Results:
    """`common` holds the model, the span and one copy of what the chains share."""
    axis = "target" if mesh.shape["target"] > 1 else None

    def run_one(model: Any, shared: Any, span: Span, chain: Any) -> Results:
        chain, sums, records = chunk(model, chain.holding(shared), span, axis=axis, **static)
        return chain.holding(None), sums, records

    def run_local(common: tuple, chains: Any) -> Results:
        run = partial(run_one, *common)
        # Batching fills a GPU. On a CPU it can make every chain wait for the slowest loop.
        with written_for("cpu" if batch else "accelerator"):
            return jax.lax.map(run, chains) if batch == 1 else jax.vmap(run)(chains)

    split = PartitionSpec("chain")
    return jax.shard_map(
        run_local, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(common, chains)


def largest_batch(compiled: Callable[[int], Any], chains: int, room: float) -> tuple[int, Any]:
    """How many of a device's chains fit at once by the compiler's own count, and that program."""
    at_once = chains
    while True:
        try:
            sizes = (program := compiled(at_once)).memory_analysis()
        except jax.errors.JaxRuntimeError as error:
            # A GPU's compiler tries kernels out, and may itself run out of room.
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            need = 2 * room
        else:
            kinds = ("argument", "output", "temp") if sizes else ()
            if (need := sum(getattr(sizes, f"{kind}_size_in_bytes") for kind in kinds)) <= room:
                return at_once, program
        if at_once == 1:
            raise InputError(
                f"Even one chain needs about {need / 1e9:,.2f} GB on the device, which has room "
                f"for {room / 1e9:,.2f}. {LESS_MEMORY}"
            )
        rounds = math.ceil(chains / max(int(at_once * room / need), 1))
        at_once = math.ceil(chains / rounds)
