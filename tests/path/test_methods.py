"""The model's bound methods under JAX's transformations."""

import inspect
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdenet_jax as sn
from tests.support import make_position, make_series

METHODS = [
    name
    for name in vars(sn.Model)
    if name[0] != "_" and name != "from_series" and inspect.isfunction(getattr(sn.Model, name))
]


@pytest.fixture(scope="module")
def problem():
    model = sn.Model.from_series(make_series(missing=True), refine=2, slots=3)
    return model, make_position(model, [[0, 2, -1], [3, 1, 4], [-1, -1, 2]])


# One returns a function and one takes a function. `drift` and `log_bayes_factors` call them.
@pytest.mark.parametrize("name", sorted({*METHODS} - {"drift_function", "solve_targets"}))
def test_a_bound_method_traces_under_jit_and_vmap(problem, name):
    model, position = problem
    links, target = position.links, jnp.arange(3)
    known = {
        **position._asdict(),
        "position": position,
        "key": jax.random.key(0),
        "source": links.source,
        "uniform": links.shape,
        "target": target[:, None],
        "targets": target,
        "drift": position.path,
        "regression": jax.eval_shape(model.conjugate_regression, position),
    }
    if name == "products":
        known |= {"target": target[0], "links": jax.tree.map(lambda x: x[0], links)}
    parameters = list(inspect.signature(getattr(sn.Model, name)).parameters.values())[1:]
    arguments = [known[each.name] for each in parameters if each.default is each.empty]
    method = getattr(model, name)
    alone = jax.eval_shape(jax.jit(method), *arguments)
    doubled = jax.tree.map(lambda x: jax.ShapeDtypeStruct((2, *x.shape), x.dtype), arguments)
    both = jax.eval_shape(jax.jit(jax.vmap(method)), *doubled)
    assert [(2, *x.shape) for x in jax.tree.leaves(alone)] == [
        x.shape for x in jax.tree.leaves(both)
    ]
    assert method.__doc__ == getattr(sn.Model, name).__doc__


@pytest.mark.parametrize("name", ["log_prior", "drift", "coefficients"])
def test_gradients_in_the_weights_match_finite_differences(problem, name):
    model, position = problem
    method = jax.jit(getattr(model, name))

    def total(weights):
        return method(position._replace(weights=weights)).sum()

    weights, nudge = position.weights, 1e-6 * np.random.default_rng(0).normal(size=(3, 3, 2))
    slope = np.vdot(jax.grad(total)(weights), nudge)
    assert slope != 0
    assert (total(weights + nudge) - total(weights - nudge)) / 2 == pytest.approx(slope, rel=1e-4)


def test_documented_submodules_need_no_import_of_their_own():
    code = "import sdenet_jax as sn; sn.results.plots.plot_network; assert not hasattr(sn, 'plots')"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
