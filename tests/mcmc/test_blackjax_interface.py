"""The model and the sweep inside the user's own JAX code."""

import subprocess
import sys
from pathlib import Path

import blackjax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sdenet_jax as sn
from sdenet_jax.core.linalg import blocks
from tests.counting import arithmetic, equations, open_loops
from tests.support import brief, make_position, make_series


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def make_model(**options):
    return sn.Model.from_series(make_series(missing=True), refine=2, **options)


def assert_finite(tree, x64):
    for leaf in jax.tree.leaves(tree):
        assert leaf.dtype == (np.float64 if x64 else np.float32)
        assert np.isfinite(leaf).all()


def run_python(code, timeout):
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=root, timeout=timeout, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(("sampler", "x64"), [("fast", False), slow("paper", True)])
def test_chains_run_under_jit_vmap_and_scan(sampler, x64):
    with jax.enable_x64(x64):
        model = make_model()
        algorithm = sn.mh_within_pcg(model, sampler)

        def advance(state, key):
            state, info = algorithm.step(key, state)
            return state, (model.log_density(state.position), info.path.acceptance_rate)

        def chain(seed):
            start_key, key = jax.random.split(jax.random.key(seed))
            state = algorithm.init(model.initial_position(start_key))
            return jax.lax.scan(advance, state, jax.random.split(key, 20))

        state, (density, rate) = brief(jax.vmap(chain))(jnp.array([0, 1, 0]))
        assert_finite((state, density, rate), x64)
    density = np.asarray(density)
    assert np.mean(rate) > 0.1
    np.testing.assert_allclose(density[0, :3], density[2, :3], rtol=1e-3)
    assert (density[0] != density[1]).all()


@pytest.mark.parametrize(("sampler", "x64"), [slow("paper", False), slow("fast", True)])
def test_blackjax_can_drive_the_sweep(sampler, x64):
    with jax.enable_x64(x64):
        model, key = make_model(), jax.random.key(0)
        _, (states, _) = blackjax.util.run_inference_algorithm(
            key, sn.mh_within_pcg(model, sampler), 30, initial_position=model.initial_position(key)
        )
        assert_finite(states, x64)
    assert len(np.unique(states.position.process_variance)) == 30 * model.nodes


def test_bound_methods_can_be_jitted_even_inside_another_jit():
    model = make_model()
    position = brief(sn.Model.initial_position)(model, jax.random.key(0))
    outer = jax.jit(model.log_density)  # Kept alive, so that JAX's cache compares the two.
    alone = outer(position)
    nested = jax.jit(lambda position: jax.jit(model.log_density)(position))(position)
    assert nested == pytest.approx(float(alone))


def test_gradient_of_the_log_density_matches_finite_differences():
    model = make_model(nonlinear=True, noise="heavy", slots=3)
    position = make_position(model, [[0, 2, -1], [3, 1, 4], [-1, -1, 2]])
    evaluate, rng = brief(jax.value_and_grad(model.log_density)), np.random.default_rng(0)
    _, gradient = evaluate(position)
    assert_finite(gradient, x64=True)
    for field in ("path", "weights", "process_variance", "measurement_variance", "scale_location"):
        value = np.asarray(getattr(position, field))
        nudge = 1e-6 * rng.normal(size=value.shape)
        up, down = (evaluate(position._replace(**{field: value + n}))[0] for n in (nudge, -nudge))
        slope = np.vdot(getattr(gradient, field), nudge)
        assert float(up - down) / 2 == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("part", ["innovations", slow("log_density"), slow("marginal")])
def test_the_gradient_in_the_model_is_finite_without_jit(part):
    """XLA happens to simplify a NaN away, so only an eager gradient can show it."""
    model = make_model()
    position = brief(sn.Model.initial_position)(model, jax.random.key(0))
    value = {
        "innovations": lambda m: m.innovations(position.path, 0.0, m.step_weight(position)).sum(),
        "log_density": lambda m: m.log_density(position),
        "marginal": lambda m: m.log_marginal_likelihood(position).sum(),
    }[part]
    assert_finite(eqx.filter_grad(value)(model), x64=True)


@pytest.mark.parametrize("move", ["slot_gibbs", "switch_update", "weights"])
def test_a_gpu_moves_all_targets_at_once_if_it_has_the_memory(move, monkeypatch):
    model, key = sn.Model.from_series(make_series([range(12)], nodes=7)), jax.random.key(0)
    algorithm = getattr(sn.mcmc, move).as_top_level_api(model)
    state = algorithm.init(jax.eval_shape(model.initial_position, key))
    monkeypatch.setattr(blocks, "CPU_NUMBERS", 1)

    def loops_over_targets(gigabytes):
        monkeypatch.setattr(blocks, "device_bytes", lambda: 1e9 * gigabytes)
        program = jax.jit(lambda: algorithm.step(key, jax.tree.map(jnp.zeros_like, state))).trace()
        return sum(each.params.get("length") in (7, 14) for each, _ in equations(program.jaxpr))

    assert (loops_over_targets(16), loops_over_targets(1e-6)) == (0, 1)


@pytest.mark.parametrize(
    ("sampler", "x64"), [("fast", False), ("paper", True), slow("fast", True), slow("paper", False)]
)
def test_sweep_lowers_for_cuda_with_fixed_loops_and_full_precision_products(sampler, x64):
    with jax.enable_x64(x64):
        model, key = make_model(), jax.random.key(0)
        algorithm = sn.mh_within_pcg(model, sampler)
        state = algorithm.init(jax.eval_shape(model.initial_position, key))
        step = jax.jit(algorithm.step)
        exported = jax.export.export(step, platforms=["cuda"])(key, state)
        program = step.trace(key, state).jaxpr
    assert open_loops(program) == 0
    operations = arithmetic(program)
    assert x64 or sampler == "paper" or operations["float64"] < operations["float32"]
    text = exported.mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)
    assert "callback" not in text
    assert "@lapack_" not in text


def test_unknown_sampler_is_refused_with_the_choices():
    with pytest.raises(sn.InputError, match="fast, paper"):
        sn.mh_within_pcg(make_model(), "nuts")


def test_importing_changes_no_global_setting():
    code = """
import os, jax
settings, environment = dict(jax.config.values), dict(os.environ)
from sdenet_jax import Model
for count in (2, settings["jax_num_cpu_devices"]):  # Refused once the backend has started.
    jax.config.update("jax_num_cpu_devices", count)
from sdenet_jax import *
print([name for name, value in settings.items() if jax.config.values[name] != value])
print([name for name in os.environ if name[:3] in ("JAX", "XLA") and name not in environment])
"""
    assert run_python(code, timeout=120).split() == ["[]", "[]"]


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["fast", "paper"])
def test_sweeps_of_a_large_network_do_not_deadlock(sampler):
    # jaxlib 0.10 can hang when batched Cholesky calls overlap, and only a process can be timed out.
    code = f"""
import jax, sdenet_jax as sn
from tests.support import make_series
jax.config.update("jax_enable_x64", True)
model = sn.Model.from_series(make_series([range(20)], nodes=64))
algorithm, key = sn.mh_within_pcg(model, {sampler!r}), jax.random.key(0)
state, step = algorithm.init(model.initial_position(key)), jax.jit(algorithm.step)
for key in jax.random.split(key, 20):
    state, _ = step(key, state)
print(jax.numpy.isfinite(state.position.path).all())
"""
    assert run_python(code, timeout=300) == "True"
