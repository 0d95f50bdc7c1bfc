import shutil
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.data.habits.edition import heeding_habits
from sdenet_jax.fitting import checkpoint, resuming
from sdenet_jax.fitting.checkpoint import FORMAT
from sdenet_jax.mcmc.chains.chunk import Chain
from sdenet_jax.mcmc.sweep import Tuning
from sdenet_jax.sampling.loop import Sampling
from sdenet_jax.sampling.snapshot import Snapshot
from tests.small_network import SETTINGS, by_link, small_table
from tests.support import STORED

TABLE = small_table()
RUN = SETTINGS | {"sweeps": 300, "report": False}


def interrupt_at(monkeypatch, sweep):
    advance = Sampling.advance

    def interrupted(self, snapshot):
        if snapshot.done >= sweep:
            raise KeyboardInterrupt
        return advance(self, snapshot)

    monkeypatch.setattr(Sampling, "advance", interrupted)


@pytest.fixture(scope="module")
def unbroken():
    return sn.fit(TABLE, **RUN).edges()


def test_an_interrupt_keeps_the_draws_and_resuming_completes_them(tmp_path, unbroken):
    with pytest.MonkeyPatch.context() as patch:
        interrupt_at(patch, 200)
        sn.fit(TABLE, out=tmp_path, **RUN)
    partial = sn.load(tmp_path / "posterior.nc")
    assert not partial.finished and not partial.converged
    assert partial.summary()["diagnostics"]["draws_per_chain"] == 50
    pd.testing.assert_frame_equal(sn.fit(TABLE, out=tmp_path, resume=True, **RUN).edges(), unbroken)


def test_an_interrupt_in_warm_up_leaves_a_checkpoint(tmp_path, unbroken):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_at(patch, 75)
        sn.fit(TABLE, out=tmp_path, **RUN)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    pd.testing.assert_frame_equal(sn.fit(TABLE, out=tmp_path, resume=True, **RUN).edges(), unbroken)


def test_a_finished_run_is_extended_with_the_settings_that_it_had(tmp_path):
    prior = tmp_path / "known.csv"
    prior.write_text("source,target,probability\nc,a,0\n")
    run = RUN | {"seed": 5, "chains": 2, "fdr": 0.2, "prior": prior}
    sn.fit(TABLE, out=tmp_path, **run)
    resume = {"out": tmp_path, "resume": True, "report": False}
    longer, unbroken = sn.fit(TABLE, sweeps=400, **resume), sn.fit(TABLE, **run | {"sweeps": 400})
    pd.testing.assert_frame_equal(longer.edges(), unbroken.edges())
    assert longer.summary()["settings"] == unbroken.summary()["settings"]
    with pytest.raises(sn.InputError, match="has done 400"):
        sn.fit(TABLE, sweeps=350, **resume)


def test_a_short_run_keeps_its_warm_up_when_it_goes_on_until_settled(tmp_path):
    sn.fit(TABLE, out=tmp_path, **RUN | {"sweeps": 100})
    settled = sn.fit(TABLE, out=tmp_path, resume=True, max_seconds=600, report=False)
    summary = settled.summary()
    assert settled.converged
    assert summary["diagnostics"]["draws_per_chain"] == summary["settings"]["sweeps"] - 50


def test_resuming_refuses_other_data_other_settings_and_a_damaged_file(tmp_path):
    run = RUN | {"sweeps": 100, "out": tmp_path}
    sn.fit(TABLE, **run)
    run["resume"] = True
    with pytest.raises(sn.InputError, match="other data"):
        sn.fit(small_table(seed=1), **run)
    with pytest.raises(sn.InputError, match="--seed 0, not 1"):
        sn.fit(TABLE, seed=1, **run)
    with pytest.raises(sn.InputError, match="other prior knowledge"):
        sn.fit(TABLE, regulators="a", **run)
    path = tmp_path / "checkpoint.npz"
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sn.InputError, match="damaged"):
        sn.fit(TABLE, **run)


@pytest.mark.parametrize("version", range(1, 5))
def test_a_path_s_checkpoint_of_each_format_still_resumes(tmp_path, version):
    """Each was written after 75 of these 100 sweeps."""
    shutil.copy(STORED / f"checkpoint_{version}.npz", tmp_path / "checkpoint.npz")
    run = RUN | {"sweeps": 100, "chains": 1}
    with pytest.MonkeyPatch.context() as patch:
        interrupt_at(patch, 0)
        stored = sn.fit(STORED / "checkpoint_1.csv", out=tmp_path, resume=True, **run)
    assert stored.summary()["settings"]["sweeps"] == 75
    resumed = sn.fit(STORED / "checkpoint_1.csv", out=tmp_path, resume=True, **run)
    assert resumed.finished and by_link(resumed, "selected")["a", "b"] == 1
    # Formats 1 and 2 had no common causes and no check, and keep that model when saved anew.
    assert resumed.summary()["settings"]["common"] == ("auto" if version > 2 else "none")
    assert (resumed.model_fits is not None) == (version > 2)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_data_are_not_mended_for_a_run_that_began_without_that(version):
    stored = checkpoint.describe(STORED / f"checkpoint_{version}.npz")
    assert stored.keywords.get("screen") == ("warn" if version < 5 else None)


def test_a_run_that_began_before_habits_were_undone_finds_its_data_again(tmp_path):
    stepping = TABLE.assign(u=TABLE.u[::5].reindex(TABLE.index).ffill())
    stepping["c"] = TABLE.c[::3].reindex(TABLE.index).ffill()
    run = RUN | {"sweeps": 100, "out": tmp_path}
    with pytest.MonkeyPatch.context() as patch:
        # As those releases did, it reads no habits and leaves no word of them.
        patch.setattr(
            sys.modules["sdenet_jax.fitting.study"],
            "heeding_habits",
            lambda _: heeding_habits(False),
        )
        patch.setattr(resuming, "remembered", lambda _: {"inputs": "u"})
        earlier = sn.fit(stepping, **run)
    assert sn.read(stepping, inputs="u").held == (True,)
    for _ in range(2):
        resumed = sn.fit(stepping, resume=True, **run)
        pd.testing.assert_frame_equal(resumed.edges(), earlier.edges())


@pytest.mark.parametrize("version", [2, FORMAT])
def test_the_chains_of_a_large_network_share_one_guide(tmp_path, version):
    path, guide = tmp_path / "checkpoint.npz", np.random.default_rng(0).random((40, 41))
    tuning = Tuning(*[None] * len(Tuning._fields))._replace(guide=np.stack([guide] * 3))
    snapshot = Snapshot(25, Chain(None, tuning, None, np.zeros((3, 2))), guide, None)
    if version == FORMAT:
        checkpoint.save(path, snapshot, checkpoint.Stored(25, {}, {}, None))
        assert path.stat().st_size < 2.5 * guide.nbytes
    else:
        leaves = {jax.tree_util.keystr(k): v for k, v in jax.tree.leaves_with_path(snapshot)}
        np.savez(path, header='{"format": 2}', **leaves)
    loaded = checkpoint.load(path, snapshot).chains.tuning.guide
    np.testing.assert_array_equal(loaded, tuning.guide)
    assert np.shares_memory(loaded[0], loaded[2])
