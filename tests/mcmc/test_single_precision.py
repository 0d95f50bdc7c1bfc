"""Float32 against float64, on data whose Gram matrices are too large for float32."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import sdenet_jax as sn
from sdenet_jax.benchmark.score import score
from sdenet_jax.benchmark.studies.devices import disagreement
from sdenet_jax.benchmark.suites import SIMULATED
from sdenet_jax.core.linalg.forms import written_for
from sdenet_jax.core.linalg.precision import with_bits
from sdenet_jax.core.moves import State
from sdenet_jax.mcmc import slot_gibbs, weights
from sdenet_jax.runtime.programs import Programs
from tests import support
from tests.support import FALSE_ALARM, brief, make_position

# JAX only warns when it narrows a float64 that was asked for.
pytestmark = pytest.mark.filterwarnings("error:.*(dtype|incompatible types)")


@brief
def regressions(model, position):
    regression = model.conjugate_regression(position)
    each = jax.vmap(support.design, (None, None, 0, 0))
    return each(model, regression, jnp.arange(model.nodes), position.links), regression.response


@pytest.fixture(scope="module")
def problem():
    """Both nodes follow random walks closely, so their features are large and nearly parallel."""
    series = sn.simulate("ring", nodes=2, hidden=0, points=200, snr=30, seed=0).series
    model = sn.Model.from_series(series, refine=1, slots=4)
    position = make_position(model, [[0, 1, 2, 3], [1, 0, 3, 4]])
    position = position._replace(path=model.grid.interpolated, process_variance=np.full(2, 1e-3))
    design, _ = regressions(model, position)
    assert (design**2).sum(-1).max() * np.finfo(np.float32).eps > 0.5
    return model, position


def in_single_precision(function, *arguments):
    """Under `vmap` of `scan`, which JAX traces first and batches afterwards."""

    def twice(*arguments):
        return jax.lax.scan(lambda *_: (None, function(*arguments)), None, length=2)[1]

    with jax.enable_x64(False):
        batch = jax.tree.map(lambda x: jnp.stack([x, x]), with_bits(32, jax.device_get(arguments)))
        result = jax.device_get(brief(jax.vmap(twice))(*batch))
    assert all(leaf.dtype.itemsize == 4 for leaf in jax.tree.leaves(result))
    return jax.tree.map(lambda x: x[1, 1], result)


def test_gradient_of_the_marginal_likelihood(problem):
    model, position = problem

    def gradient(model, position):
        def total(log_scale):
            links = position.links._replace(log_scale=log_scale)
            return model.log_marginal_likelihood(position._replace(links=links)).sum()

        return jax.grad(total)(position.links.log_scale)

    single = in_single_precision(gradient, model, position)
    assert single == pytest.approx(np.asarray(brief(gradient)(model, position)), rel=0.01, abs=0.01)


@pytest.mark.parametrize(
    ("move", "form"), [(slot_gibbs, "cpu"), (slot_gibbs, "accelerator"), (weights, "cpu")]
)
def test_drawn_weights_fit_the_path_as_well_as_in_double_precision(problem, move, form):
    model, position = problem

    def draw(model, position):
        return move.build_kernel()(jax.random.key(0), State(position), model)[0].position

    with written_for(form):
        drawn = with_bits(64, in_single_precision(draw, model, position))
    misfit = 0
    for design, response, drew in zip(*regressions(model, drawn), drawn.weights, strict=True):
        precision = np.eye(len(design)) + design @ design.T
        error = drew.ravel() - np.linalg.solve(precision, design @ response)
        misfit += error @ precision @ error
    low, high = stats.chi2.interval(1 - FALSE_ALARM, drawn.weights.size)
    assert low < misfit < high


def test_the_collapsed_model_keeps_its_gram_matrices_whole():
    series = support.make_series([range(2000)], nodes=2)
    double = sn.CollapsedModel.from_series(series).tempered(0.25).gram
    with jax.enable_x64(False):
        single = sn.CollapsedModel.from_series(series).tempered(0.25)
    assert single.gram.dtype == np.float32
    found = jax.tree.map(lambda x: np.asarray(x, float), single).exact().gram
    np.testing.assert_allclose(found, double, rtol=1e-12, atol=1e-9)


@pytest.mark.slow
def test_a_whole_fit_with_drifting_inputs():
    simulation = sn.simulate(snr=20, seed=1)
    posterior = sn.fit(simulation.series, precision="float32", sweeps=350, progress=False)
    assert score(posterior.edges(), simulation.edges).auprc > 95


LONG = {"nodes": 3, "hidden": 0, "points": 10_000, "weak_links": True, "seed": 0}
SUITES = ["random_10dB_100", "weak_links", "slow"]


def assert_chains_agree(single, double):
    """Each holds a row of means for every chain."""
    error = np.hypot(stats.sem(single), stats.sem(double)) + 1e-3
    scores = np.abs(single.mean(0) - double.mean(0)) / error
    print(f"{single.mean(0).round(2)} and {double.mean(0).round(2)}: t = {scores.max():.1f}")
    assert scores.max() < stats.t.isf(FALSE_ALARM / 2 / len(error), 2 * len(single) - 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "suite"),
    [*itertools.product(["collapsed", "fast"], SUITES), ("fast", "long")],
)
def test_both_precisions_give_the_same_probabilities(sampler, suite):
    series = (sn.simulate(**LONG) if suite == "long" else SIMULATED[suite](seed=0)).series
    options = {"sampler": sampler, "progress": False, "chains": 16, "sweeps": 200}
    if sampler == "fast":
        size = {"chains": 2} if suite == "long" else {"chains": 4, "sweeps": 400}
        options |= size | {"refine": 2}
    # The accelerator's form of the path's sweep has less in float64, so it is the harder case.
    plan = "accelerator" if sampler == "fast" else "cpu"
    single = sn.fit(series, precision="float32", plan=plan, seed=1, **options)
    double = sn.fit(series, **options)
    difference, excess = disagreement(single, double)
    print(f"{sampler} {suite}: {difference:.3f}, {excess:.2f} of the limit")
    assert excess < 1
    variances = (each.tree["posterior"]["process_variance"] for each in (single, double))
    assert_chains_agree(*(np.log(each).mean("draw").to_numpy() for each in variances))


@pytest.mark.slow
def test_collapsed_chains_on_a_long_series_agree_in_both_precisions():
    """Not through `fit`, whose model check is a near thing here and decides on the tempering."""

    @Programs
    @functools.partial(jax.vmap, in_axes=(None, 0))
    def chains(model, key):
        step, keys = sn.collapsed_gibbs(model).step, jax.random.split(key, 51)
        start = sn.warm_up(model, keys[0])[0]
        info = jax.lax.scan(lambda state, key: step(key, state), start, keys[1:])[1]
        return info.link_probability.mean(0).ravel()

    def probabilities(is_double, power):
        with jax.enable_x64(is_double):
            model = sn.CollapsedModel.from_series(sn.simulate(**LONG).series, slots=18)
            keys = jax.random.split(jax.random.key(0), (24, 8))
            return np.vstack([chains(model.tempered(power), each) for each in keys])

    for power in (0.015, 1.0):
        assert_chains_agree(probabilities(False, power), probabilities(True, power))
