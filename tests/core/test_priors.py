"""The prior on the links' shapes, and which data get the priors for genes."""

import numpy as np
import pytest

from sdenet_jax.core.options import ModelOptions
from sdenet_jax.core.priors import ShapePrior
from sdenet_jax.path.model import build_model
from tests.support import make_series


def test_quantiles_and_density_describe_one_distribution():
    prior, cells = ShapePrior(np.array([[0.1], [0.8]])), 1000
    uniform = (np.arange(cells)[:, None] + 0.5) / cells
    for kind, (share,) in enumerate(prior.lower_share):
        shape = np.asarray(prior.quantile(uniform, kind))
        assert (shape < 0.5).mean() == pytest.approx(share)
        # Draws weighed by one over their density are uniform.
        weight = np.exp(-np.asarray(prior.log_density(shape, kind)))
        assert weight.mean() == pytest.approx(1)
        assert (weight * shape[:, 0]).mean() == pytest.approx(0.5)


def test_only_the_relay_kernel_is_told_that_genes_act_through_proteins():
    def direct_shares(**options):
        model = build_model(make_series(), ModelOptions(**options), None)
        return model.priors.shape.lower_share[[0, 1, model.priors.self_kind], 0]

    between_nodes, from_inputs, own = direct_shares(noise="expression")
    assert between_nodes < 0.5 < min(from_inputs, own)
    assert (direct_shares(noise="expression", kernel="tc") == 0.5).all()
    assert (direct_shares(noise="gaussian") == 0.5).all()
    assert (direct_shares(noise="expression", gene_links=False) == 0.5).all()
    assert direct_shares(noise="gaussian", gene_links=True)[0] == between_nodes
