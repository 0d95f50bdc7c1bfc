"""A sweep has to trace under any mix of options. Large and long data take paths of their own."""

from functools import partial

import jax
import numpy as np
import pytest

from sdenet_jax.core.options import ModelOptions
from sdenet_jax.mcmc.chains.chunk import run_chunk
from sdenet_jax.mcmc.chains.engine import blank_chain
from sdenet_jax.path.model import build_model
from sdenet_jax.sampling.chunk import Span
from tests.support import make_series, with_steady_states

CHOICES = {
    "size": [(2, 8), (12, 500), (70, 100)],
    "inputs": [0, 2],
    "clamped": [(), ((0, 0.5),)],
    "steady": [False, True],
    "sampler": ["fast", "fast", "paper"],
    "preset": [None, None, "paper"],
    "kernel": [None, "tc", "dc"],
    "basis": [None, "truncated", "pseudo"],
    "constant": [False, True],
    "nonlinear": [False, True],
    "noise": ["gaussian", "heavy", "expression"],
    "common": ["auto", "none"],
    "robust": [True, True, False],
}


def assert_traces(size, inputs=0, clamped=(), steady=False, sampler="fast", **options):
    nodes, times = size
    series = make_series([np.arange(times * 1.0)] * 2, nodes, inputs, clamped=clamped)
    if steady and sampler == "fast" and not options["preset"]:
        series = with_steady_states(series)
    model = build_model(series, ModelOptions(**options), None)
    chain, span = blank_chain(model, sampler), Span(*np.zeros(4, np.int32))
    after, _, records = jax.eval_shape(
        partial(run_chunk, sampler=sampler, length=3), model, chain, span
    )
    assert jax.tree.map(np.shape, after) == jax.tree.map(np.shape, chain)
    assert records.parent.shape == (3, nodes, model.slots)


def test_a_large_network_needs_no_common_causes():
    assert_traces((70, 100), common="none")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_mixes(seed):
    rng = np.random.default_rng(seed)
    assert_traces(**{name: each[rng.integers(len(each))] for name, each in CHOICES.items()})
