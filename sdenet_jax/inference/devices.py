"""Running every chain's chunk on whatever cores, devices and hosts there are."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sdenet_jax.inference.chunk import Chain, Record, Span, Sums, run_chunk, with_guide
from sdenet_jax.inference.ensemble import share_guide, split_guide
from sdenet_jax.inference.hosts import hosts_in_touch
from sdenet_jax.inference.machine import cores
from sdenet_jax.model.model import Model
from sdenet_jax.model.programs import Programs

Results = tuple[Chain, Sums, Record]
Runner = Callable[[Chain, Span], Results]
_GuidedRunner = Callable[[Chain, Any, Span], Results]
"""It takes the chains without their guide, and then the one guide that they share."""


def compile_runner(model: Model, chains: Chain, span: Span, sampler: str, length: int) -> Runner:
    """A function that advances all chains. It takes and returns NumPy arrays, on every host."""
    is_one_cpu = jax.device_count() == 1 and jax.default_backend() == "cpu"
    build = _threaded if is_one_cpu else _sharded
    run_guided = build(model, *split_guide(chains), span, sampler, length)

    def run(chains: Chain, span: Span) -> Results:
        chains, guide = split_guide(chains)
        chains, sums, records = run_guided(chains, guide, span)
        return share_guide(chains, guide), sums, records

    return run


def _guided_chunk(model: Model, chain: Chain, guide: Any, span: Span, **static: Any) -> Results:
    chain, sums, records = run_chunk(model, with_guide(chain, guide), span, **static)
    return with_guide(chain, None), sums, records


_one_chain = Programs(_guided_chunk)


def _threaded(
    model: Model, chains: Chain, guide: Any, span: Span, sampler: str, length: int
) -> _GuidedRunner:
    """One CPU device runs several calls at once if they come from several threads."""
    first = jax.tree.map(lambda x: x[0], chains)
    program = _one_chain.compiled(model, first, guide, span, sampler=sampler, length=length)
    is_double = model.roots.dtype == np.float64

    def run(chains: Chain, guide: Any, span: Span) -> Results:
        # One copy for all threads, which is gone by the time that the tally needs the room.
        placed, guide = jax.device_put((model, guide))

        def run_one(index: int) -> tuple:
            with jax.enable_x64(is_double):  # The setting does not pass to a new thread.
                chain = jax.tree.map(lambda x: x[index], chains)
                return jax.device_get(program(placed, chain, guide, span))

        with ThreadPoolExecutor(cores()) as pool:
            results = list(pool.map(run_one, range(len(chains.key))))
        return jax.tree.map(lambda *each: np.stack(each), *results)

    return run


def device_mesh(chains: int) -> Mesh:
    """Chains are spread first, since they never talk. Devices left over share a chain's targets."""
    groups = math.gcd(chains, jax.device_count())
    return Mesh(np.array(jax.devices()).reshape(groups, -1), ("chain", "target"))


@Programs
def sharded_chunk(
    model: Model, chains: Chain, guide: Any, span: Span, mesh: Mesh, sampler: str, length: int
) -> Results:
    axis = "target" if mesh.shape["target"] > 1 else None

    def run_local(model: Model, chains: Chain, guide: Any, span: Span) -> Results:
        def run_one(chain: Chain) -> Results:
            static = {"sampler": sampler, "length": length, "axis": axis}
            return _guided_chunk(model, chain, guide, span, **static)

        # Batching fills a GPU. On a CPU it only makes every chain wait for the slowest loop.
        if mesh.devices.flat[0].platform == "cpu":
            return jax.lax.map(run_one, chains)
        return jax.vmap(run_one)(chains)

    whole, split = PartitionSpec(), PartitionSpec("chain")
    specs = whole, split, whole, whole
    return jax.shard_map(run_local, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        model, chains, guide, span
    )


def _sharded(
    model: Model, chains: Chain, guide: Any, span: Span, sampler: str, length: int
) -> _GuidedRunner:
    mesh = device_mesh(len(chains.key))

    def place(tree: Any, *axes: str) -> Any:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
            jax.tree.map(np.asarray, tree),
        )

    placed = place(model)

    def arguments(chains: Chain, guide: Any, span: Span) -> tuple:
        return placed, place(chains, "chain"), place(guide), place(span)

    program = sharded_chunk.compiled(
        *arguments(chains, guide, span), mesh=mesh, sampler=sampler, length=length
    )

    def run(chains: Chain, guide: Any, span: Span) -> Results:
        if jax.process_count() == 1:
            return jax.device_get(program(*arguments(chains, guide, span)))
        with hosts_in_touch():
            results = program(*arguments(chains, guide, span))
            return multihost_utils.process_allgather(results, tiled=True)

    return run
