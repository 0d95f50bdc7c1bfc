import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.cli.check import _most_sweeps
from sdenet_jax.mcmc.chains.engine import plan
from sdenet_jax.path.model import build_model
from sdenet_jax.sampling import loop as sampling
from sdenet_jax.sampling.convergence import UNKNOWN_ERRORS, WorstErrors
from sdenet_jax.sampling.loop import Sampling
from sdenet_jax.sampling.schedule import Growth, Schedule
from sdenet_jax.sampling.settings import Settings
from tests.small_network import SETTINGS, small_table
from tests.support import make_series

TABLE = small_table()
RUN = SETTINGS | {"chains": None, "report": False}
SCHEDULE = Schedule(25, 150, 350, 1000, Growth(4, 500, 8, 32, 4000, 20_000))


@pytest.fixture(scope="module")
def unbroken():
    return sn.fit(TABLE, **RUN)


def size_of(posterior):
    settings = posterior.summary()["settings"]
    return settings["chains"], settings["sweeps"]


@pytest.mark.parametrize(
    ("errors", "end"),
    [((0.01, 0.01), (8, 500)), ((0.3, 0.06), (8, 500)), ((0.2, 0.2), (32, 625))],
    ids=["settled", "one pair of rivals", "far from settled"],
)
def test_chains_are_added_first_and_then_sweeps(errors, end):
    chains, done = 4, 350
    while (step := SCHEDULE.next_step(chains, done, WorstErrors(*errors))) != "stop":
        chains, done = (chains + 4, done) if step == "add" else (chains, SCHEDULE.next_stop(done))
    assert (chains, done) == end


def test_four_chains_that_agree_on_a_usual_problem_stop_early():
    schedule = SCHEDULE._replace(growth=SCHEDULE.growth._replace(fewest_chains=4))
    assert schedule.next_step(4, 350, WorstErrors(0.05, 0.01)) == "stop"
    assert schedule.next_step(4, 350, WorstErrors(0.06, 0.01)) == "run"


@pytest.mark.parametrize("given", [{"chains": 4}, {"sweeps": 350}, {"preset": "paper"}])
def test_a_number_that_was_asked_for_is_kept(given):
    model = sn.Model.from_series(sn.read(TABLE, inputs="u"))
    assert plan(Settings.from_keywords({}), model).growth is not None
    assert plan(Settings.from_keywords(given), model).growth is None


def test_added_chains_give_what_so_many_give_from_the_start(unbroken):
    chains, sweeps = size_of(unbroken)
    assert chains > 4
    at_once = sn.fit(TABLE, **RUN | {"chains": chains, "sweeps": sweeps})
    pd.testing.assert_frame_equal(at_once.edges(), unbroken.edges())
    pd.testing.assert_frame_equal(at_once.noise(), unbroken.noise())


def test_an_interrupt_among_newcomers_keeps_the_earlier_chains_and_resumes(tmp_path, unbroken):
    advance = Sampling.advance

    def interrupted(self, snapshot):
        if snapshot.waiting is not None and snapshot.done >= 200:
            raise KeyboardInterrupt
        return advance(self, snapshot)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampling, "advance", interrupted)
        partial = sn.fit(TABLE, out=tmp_path, **RUN)
    assert not partial.finished and size_of(partial) == (4, 500)
    with pytest.raises(sn.InputError, match="has done 500"):
        sn.fit(TABLE, out=tmp_path, resume=True, sweeps=300, **RUN)
    resumed = sn.fit(TABLE, out=tmp_path, resume=True, **RUN)
    pd.testing.assert_frame_equal(resumed.edges(), unbroken.edges())
    chains, sweeps = size_of(resumed)
    longer = sn.fit(TABLE, out=tmp_path, resume=True, sweeps=sweeps + 30, **RUN)
    assert size_of(longer) == (chains, sweeps + 30)


def test_earlier_draws_stand_when_newcomers_need_more_slots(monkeypatch):
    seen, advance = [], Sampling.advance

    def until_joined(self, snapshot):
        seen.append(snapshot)
        if snapshot.counted.size > 4:
            raise KeyboardInterrupt
        return advance(self, snapshot)

    monkeypatch.setattr(Sampling, "advance", until_joined)
    monkeypatch.setattr(sampling, "_slots_bind", lambda _: seen[-1].waiting is not None)
    sn.fit(TABLE, slots=1, **RUN)
    before = next(each.waiting for each in seen if each.waiting).tally.draws
    after = seen[-1].counted.tally.draws
    assert before.parent.shape == (4, 350, 3, 1) and after.parent.shape == (8, 350, 3, 5)
    assert (after.parent[:4, ..., 1:] == -1).all() and (after.parent[4:, ..., 1:] >= 0).any()
    np.testing.assert_array_equal(after.parent[:4, ..., :1], before.parent)
    np.testing.assert_array_equal(after.coefficient[:4, :, :, :1], before.coefficient)


@pytest.mark.parametrize(("nodes", "times"), [(10, 100), (10, 200), (20, 100), (31, 64), (32, 64)])
def test_the_cost_that_check_states_allows_for_added_chains(nodes, times):
    series = make_series([np.arange(times * 1.0)], nodes, inputs=0)
    settings = Settings.from_keywords({})
    model = build_model(series, settings.model, None)
    limit = plan(settings, model).budget(settings.chains, UNKNOWN_ERRORS)
    stated = settings.chains * _most_sweeps(series, len(model.grid.step))
    assert stated == pytest.approx(max(limit, 4000), rel=0.01)


@pytest.mark.parametrize(("nodes", "slots"), [(12, 13), (15, 16), (16, 11)])
def test_a_small_network_never_has_to_compile_again_for_slots(nodes, slots):
    series = make_series(nodes=nodes, inputs=0)
    assert build_model(series, Settings.from_keywords({}).model, None).slots == slots
