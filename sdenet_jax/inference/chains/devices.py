"""Running every chain's chunk on whatever cores, devices and hosts there are."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sdenet_jax.inference.chains.chunk import Span, Sums, sharing, split_shared
from sdenet_jax.runtime.hosts import hosts_in_touch
from sdenet_jax.runtime.machine import cores
from sdenet_jax.runtime.programs import Programs

Results = tuple[Any, Sums, Any]
"""The chains, their sums and their draws."""
Runner = Callable[[Any, Span], Results]
_SplitRunner = Callable[[Any, Any, Span], Results]
"""It takes the chains without what they share, and then one copy of that."""


def compile_runner(
    chunk: Callable, model: Any, chains: Any, span: Span, static: dict[str, Any], batch: int = 1
) -> Runner:
    """A function that advances all chains. It takes and returns NumPy arrays, on every host.

    `chunk(model, chain, span, axis=..., **static)` runs one chain, and a CPU takes `batch` at once.
    """
    is_one_cpu = jax.device_count() == 1 and jax.default_backend() == "cpu"
    build = _threaded if is_one_cpu else _sharded
    options = {"chunk": chunk, "batch": batch, **static}
    run_split = build(model, *split_shared(chains), span, options)

    def run(chains: Any, span: Span) -> Results:
        chains, shared = split_shared(chains)
        chains, sums, records = run_split(chains, shared, span)
        return sharing(chains, shared), sums, records

    return run


def _run_one(
    model: Any, chain: Any, shared: Any, span: Span, chunk: Callable, **static: Any
) -> Results:
    chain, sums, records = chunk(model, chain.holding(shared), span, **static)
    return chain.holding(None), sums, records


@Programs
def _run_batch(
    model: Any, chains: Any, shared: Any, span: Span, batch: int, **static: Any
) -> Results:
    run = partial(_run_one, model, shared=shared, span=span, **static)
    return run(chains) if batch == 1 else jax.vmap(run)(chains)


def _threaded(model: Any, chains: Any, shared: Any, span: Span, options: dict) -> _SplitRunner:
    """One CPU device runs several calls at once if they come from several threads."""
    batch, is_double = options["batch"], jax.dtypes.canonicalize_dtype(float) == np.float64

    def taken(chains: Any, first: int) -> Any:
        # A short last batch is filled up with repeats, to spare compiling another.
        which = first if batch == 1 else np.minimum(first + np.arange(batch), len(chains.key) - 1)
        return jax.tree.map(lambda x: x[which], chains)

    program = _run_batch.compiled(model, taken(chains, 0), shared, span, **options)

    def run(chains: Any, shared: Any, span: Span) -> Results:
        # One copy for all threads, which is gone by the time that the tally needs the room.
        placed, shared = jax.device_put((model, shared))

        def run_from(first: int) -> tuple:
            with jax.enable_x64(is_double):  # The setting does not pass to a new thread.
                return jax.device_get(program(placed, taken(chains, first), shared, span))

        count, join = len(chains.key), np.stack if batch == 1 else np.concatenate
        with ThreadPoolExecutor(cores()) as pool:
            results = list(pool.map(run_from, range(0, count, batch)))
        return jax.tree.map(lambda *each: join(each)[:count], *results)

    return run


def device_mesh(chains: int) -> Mesh:
    """Chains are spread first, since they never talk. Devices left over share a chain's targets."""
    groups = math.gcd(chains, jax.device_count())
    return Mesh(np.array(jax.devices()).reshape(groups, -1), ("chain", "target"))


@Programs
def sharded_chunk(
    model: Any, chains: Any, shared: Any, span: Span, mesh: Mesh, batch: int, **static: Any
) -> Results:
    axis = "target" if mesh.shape["target"] > 1 else None

    def run_local(model: Any, chains: Any, shared: Any, span: Span) -> Results:
        run = partial(_run_one, model, shared=shared, span=span, axis=axis, **static)
        # Batching fills a GPU. On a CPU it can make every chain wait for the slowest loop.
        if mesh.devices.flat[0].platform == "cpu" and batch == 1:
            return jax.lax.map(run, chains)
        return jax.vmap(run)(chains)

    whole, split = PartitionSpec(), PartitionSpec("chain")
    specs = whole, split, whole, whole
    return jax.shard_map(run_local, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        model, chains, shared, span
    )


def _sharded(model: Any, chains: Any, shared: Any, span: Span, options: dict) -> _SplitRunner:
    mesh = device_mesh(len(chains.key))

    def place(tree: Any, *axes: str) -> Any:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
            jax.tree.map(np.asarray, tree),
        )

    placed = place(model)

    def arguments(chains: Any, shared: Any, span: Span) -> tuple:
        return placed, place(chains, "chain"), place(shared), place(span)

    program = sharded_chunk.compiled(*arguments(chains, shared, span), mesh=mesh, **options)

    def run(chains: Any, shared: Any, span: Span) -> Results:
        if jax.process_count() == 1:
            return jax.device_get(program(*arguments(chains, shared, span)))
        with hosts_in_touch():
            results = program(*arguments(chains, shared, span))
            return multihost_utils.process_allgather(results, tiled=True)

    return run
