"""Running every chain's chunk on whatever cores, devices and hosts there are."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sdenet_jax.inference.chunk import Chain, Record, Span, Sums, run_chunk
from sdenet_jax.inference.hosts import hosts_in_touch
from sdenet_jax.inference.machine import cores
from sdenet_jax.model.model import Model
from sdenet_jax.model.programs import Programs

Runner = Callable[[Chain, Span], tuple[Chain, Sums, Record]]


def compile_runner(model: Model, chains: Chain, span: Span, sampler: str, length: int) -> Runner:
    """A function that advances all chains. It takes and returns NumPy arrays, on every host."""
    if jax.device_count() == 1 and jax.default_backend() == "cpu":
        return _threaded(model, chains, span, sampler, length)
    return _sharded(model, chains, span, sampler, length)


_one_chain = Programs(run_chunk)


def _threaded(model: Model, chains: Chain, span: Span, sampler: str, length: int) -> Runner:
    """One CPU device runs several calls at once if they come from several threads."""
    model = jax.device_put(model)
    first = jax.tree.map(lambda x: x[0], chains)
    program = _one_chain.compiled(model, first, span, sampler=sampler, length=length)
    is_double = model.roots.dtype == np.float64

    def run(chains: Chain, span: Span) -> tuple[Chain, Sums, Record]:
        def run_one(index: int) -> tuple:
            with jax.enable_x64(is_double):  # The setting does not pass to a new thread.
                return jax.device_get(
                    program(model, jax.tree.map(lambda x: x[index], chains), span)
                )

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
    model: Model, chains: Chain, span: Span, mesh: Mesh, sampler: str, length: int
) -> tuple[Chain, Sums, Record]:
    axis = "target" if mesh.shape["target"] > 1 else None

    def run_local(model: Model, chains: Chain, span: Span) -> tuple[Chain, Sums, Record]:
        def run_one(chain: Chain) -> tuple[Chain, Sums, Record]:
            return run_chunk(model, chain, span, sampler, length, axis)

        # Batching fills a GPU. On a CPU it only makes every chain wait for the slowest loop.
        if mesh.devices.flat[0].platform == "cpu":
            return jax.lax.map(run_one, chains)
        return jax.vmap(run_one)(chains)

    whole, split = PartitionSpec(), PartitionSpec("chain")
    return jax.shard_map(
        run_local, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )(model, chains, span)


def _sharded(model: Model, chains: Chain, span: Span, sampler: str, length: int) -> Runner:
    mesh = device_mesh(len(chains.key))

    def place(tree: Model | Chain | Span, *axes: str) -> Model | Chain | Span:
        sharding = NamedSharding(mesh, PartitionSpec(*axes))
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__),
            jax.tree.map(np.asarray, tree),
        )

    placed = place(model)
    program = sharded_chunk.compiled(
        placed, place(chains, "chain"), place(span), mesh=mesh, sampler=sampler, length=length
    )

    def run(chains: Chain, span: Span) -> tuple[Chain, Sums, Record]:
        if jax.process_count() == 1:
            return jax.device_get(program(placed, place(chains, "chain"), place(span)))
        with hosts_in_touch():
            results = program(placed, place(chains, "chain"), place(span))
            return multihost_utils.process_allgather(results, tiled=True)

    return run
