"""Many short chains at once, in batches that fit, and how chains are judged."""

import os
import subprocess
import sys
from types import SimpleNamespace

import blackjax
import jax
import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.benchmark.studies.devices import disagreement
from sdenet_jax.collapsed.engine import CollapsedEngine
from sdenet_jax.data.prior import link_prior
from sdenet_jax.mcmc.chains.engine import PathEngine
from sdenet_jax.sampling import resources
from sdenet_jax.sampling.convergence import is_settled, worst_errors
from sdenet_jax.sampling.devices import largest_batch
from sdenet_jax.sampling.settings import Settings
from sdenet_jax.sampling.tally import MIXED_RHAT, ChainDesign, Tally
from tests.small_network import small_table
from tests.support import make_series

WIDE = {"plan": "accelerator", "sampler": "collapsed"}


def tally_of(probability, design):
    """Each chain has that probability for the link from node 1 to node 0, in every batch."""
    links = np.zeros((len(probability), 2, 2))
    links[:, 0, 1] = 100 * np.asarray(probability)
    batches = np.repeat(links[:, None] / 4, 4, axis=1)
    fields = np.full(4, 25), links, np.array([[0, 1], [0, 1]]), batches
    draws = SimpleNamespace(log_density=np.tile([0.0, 1.0], (len(links), 1)))
    return Tally(*fields, None, None, None, draws, design=design)


def engine_of(**given):
    series, settings = make_series([range(30)]), Settings.from_keywords(given)
    return CollapsedEngine(series, link_prior(series), settings, np.ones(1))


def design_of(**given):
    kind = CollapsedEngine if given["sampler"] == "collapsed" else PathEngine
    engine = object.__new__(kind)
    engine.settings = Settings.from_keywords(given)
    return engine.design


def test_rhat_is_that_of_the_indicators_themselves():
    rng = np.random.default_rng(0)
    draws = rng.random((64, 4000)) < rng.uniform(0.2, 0.8, (64, 1))
    exact = float(blackjax.diagnostics.potential_scale_reduction(1.0 * draws))
    assert tally_of(draws.mean(1), ChainDesign()).rhat()[0, 1] == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("plan", ["cpu", "accelerator"])
@pytest.mark.parametrize("sampler", ["collapsed", "fast"])
def test_no_number_of_frozen_or_split_chains_has_converged(plan, sampler):
    design, split = design_of(plan=plan, sampler=sampler), np.arange(256) % 2
    assert worst_errors(tally_of(split, design)).largest < 0.05
    assert not is_settled(tally_of(split, design))

    moving = tally_of(0.4 + 0.2 * split, design)
    assert is_settled(moving)
    moving.draws.log_density[7] = 0
    assert not is_settled(moving)

    # Nothing says that a user's starts fall into each explanation as often as they should.
    planted = design_of(plan=plan, sampler=sampler, start=object())
    assert not is_settled(tally_of(np.arange(128) < 4, planted))


def test_levels_of_evidence_may_disagree_but_not_the_chains_within_one():
    design = ChainDesign(strata=4, rhat_limit=MIXED_RHAT)
    assert is_settled(tally_of(np.arange(256) % 2, design))
    assert not is_settled(tally_of(np.arange(256) // 4 % 2, design))


def test_chains_that_keep_to_their_start_run_on_and_have_not_converged():
    stuck, design = np.arange(128) < 4, design_of(plan="accelerator", sampler="fast")
    errors, agreed = (worst_errors(tally_of(each, design)) for each in (stuck, 0 * stuck))
    assert errors.largest < 0.05 and not is_settled(tally_of(stuck, design))

    engine = engine_of(**WIDE)
    schedule = engine.plan(engine.settings)
    assert schedule.next_step(128, 200, errors) == "run"
    assert schedule.next_step(128, 200, agreed) == "stop"
    assert schedule.next_step(64, 200, errors._replace(largest=0.06)) == "add"
    assert len(np.unique(engine.begin().chains.key[:, 0])) == 64


def test_the_device_chooses_the_plan_and_the_host_s_memory_bounds_its_chains(monkeypatch):
    assert Settings.from_keywords({}).chains == 4
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    settings, series = Settings.from_keywords({}), make_series([range(30)], nodes=1000)
    assert (settings.plan, settings.chains) == ("accelerator", 64)
    monkeypatch.setattr(resources, "memory", lambda: (5e9, ""))
    fewer = resources.affordable(series, settings)
    assert 4 < fewer.chains < 64 and resources.check_feasible(series, fewer)


def test_batches_are_even_and_as_large_as_fit():
    def compiled(chains):
        if chains > 40:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: while trying a kernel")
        sizes = {"argument": 100, "output": chains, "temp": 9 * chains}
        sizes = SimpleNamespace(**{f"{k}_size_in_bytes": v for k, v in sizes.items()})
        return SimpleNamespace(memory_analysis=lambda: sizes)

    assert [largest_batch(compiled, 64, room)[0] for room in (1e4, 330, 110)] == [32, 22, 1]
    with pytest.raises(sn.InputError, match="Even one chain"):
        largest_batch(compiled, 64, 109)


_FIT = """
import sys, sdenet_jax as sn
from sdenet_jax.sampling import devices
from sdenet_jax.sampling.loop import Sampling
data, folder, sampler, batch = sys.argv[1:]
largest, advance = devices.largest_batch, Sampling.advance
devices.largest_batch = lambda compiled, chains, room: largest(compiled, int(batch), room)
options = dict(inputs="u", sampler=sampler, refine=3, progress=False, report=False)
sn.fit(data, out=folder + "/whole", plan="accelerator", **options)
def interrupted(self, snapshot):
    if snapshot.tally is not None:
        raise KeyboardInterrupt
    return advance(self, snapshot)
Sampling.advance = interrupted
assert not sn.fit(data, out=folder + "/broken", plan="accelerator", **options).finished
Sampling.advance = advance
sn.fit(data, out=folder + "/broken", resume=True, progress=False, report=False)
"""


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["collapsed", "fast"])
@pytest.mark.parametrize(("devices", "batch"), [(3, 11), (4, 16)])
def test_it_gives_the_cpu_s_probabilities_and_resumes_exactly(tmp_path, sampler, devices, batch):
    """On three devices the chains go in two rounds, of which the last is padded."""
    data = tmp_path / "series.csv"
    small_table(points=21).to_csv(data, index=False)
    subprocess.run(
        [sys.executable, "-c", _FIT, data, tmp_path, sampler, str(batch)],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)},
        check=True,
        timeout=900,
    )
    whole, resumed = (sn.load(tmp_path / name / "posterior.nc") for name in ("whole", "broken"))
    pd.testing.assert_frame_equal(whole.edges(), resumed.edges(), check_exact=True)
    settings = resumed.summary()["settings"]
    assert settings["plan"] == "accelerator" and settings["chains"] >= 64 and whole.converged
    usual = sn.fit(data, inputs="u", sampler=sampler, refine=3, progress=False)
    difference, excess = disagreement(whole.edges(), usual.edges())
    print(
        f"{settings['chains']} × {settings['sweeps']}: {difference:.3f}, {excess:.2f} of the limit"
    )
    assert excess < 1
