"""Any commands and edits, in any order, in one folder. Only the computing is left out."""

import itertools
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import sdenet_jax as sn
from sdenet_jax.cli.saved import opened
from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.fitting.folder import taken
from sdenet_jax.output.files import write_results
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.runtime.atomic import replacing
from sdenet_jax.runtime.manifest import MANIFEST
from tests.analysis.synthetic import make_run
from tests.cli.commands import contents
from tests.support import STORED

FORECASTS = "forecast.csv", "forecast_steady.csv", "forecast.svg"
SIMULATIONS = [sn.simulate(nodes=3, points=9, seed=seed) for seed in range(2)]
STARTS = {
    "checkpoint.npz": (STORED / "checkpoint_6.npz").read_bytes(),
    "forecast.csv": b"node,time,estimate,low,high,scenario\n",
    "forecast_steady.csv": b"node,estimate,low,high,stable_probability,scenario\n",
}
NAMES = st.sampled_from(
    ["edges.csv", "report.html", "posterior.nc", "forecast.csv", "holdout.csv", "series.csv"]
)
FITS = st.tuples(
    st.just("fit"),
    st.sampled_from("AB"),
    st.sampled_from(["finishes", "finishes", "is interrupted", "fails"]),
    st.booleans(),
    st.none() | NAMES,
)
STEPS = st.one_of(
    FITS,
    st.tuples(
        st.just("follow_up"), st.sampled_from(["report.html", *FORECASTS[:2]]), st.booleans()
    ),
    st.tuples(st.just("simulate"), st.integers(0, 1)),
    st.tuples(st.sampled_from(["edit", "delete"]), NAMES),
    st.tuples(st.just("delete"), st.just(MANIFEST)),
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    write_results(Posterior.from_run(make_run()), folder := tmp_path_factory.mktemp("results"))
    return folder


class User:
    def __init__(self, folder, results):
        self.folder, self.count = folder, itertools.count()
        self.results = {path.name: path.read_bytes() for path in results.glob("[!.]*")}
        self.work, self.fits = set(), {}
        """What must be found somewhere: each edit, and each data set's last finished fit."""

    def fresh(self, name):
        """What a command writes, but never the same bytes twice."""
        return (STARTS | self.results)[name] + b"%d" % next(self.count)

    def write(self, name):
        if is_made := name in STARTS | self.results:
            with replacing(self.folder / name) as scratch:
                scratch.write_bytes(self.fresh(name))
        return is_made

    def fit(self, data, end="finishes", resume=False, reads=None):
        sources = [self.folder / reads] if reads and (self.folder / reads).exists() else []
        read = [path.read_bytes() for path in sources]
        try:
            with taken(self.folder, False, sources) as output:
                output.set_aside(data, resume, lambda _: None)
                self.write("checkpoint.npz")
                if end == "fails":
                    raise NumericalError
                output.write(
                    SimpleNamespace(finished=end == "finishes", diagnostics=dict), report=True
                )
        finally:
            assert [path.read_bytes() for path in sources] == read
        if end == "finishes":
            self.fits[data] = {(self.folder / "posterior.nc").read_bytes()}

    def follow_up(self, name, fails):
        names = FORECASTS if name in FORECASTS else [name]
        with opened(self.folder, None, names, False) as (_, files):
            if fails:
                raise NumericalError
            files[name] = self.fresh(name)

    def simulate(self, seed):
        SIMULATIONS[seed].save(self.folder)

    def edit(self, name):
        path = self.folder / name
        edited = (path.read_bytes() if path.exists() else b"") + b"mine %d" % next(self.count)
        self.delete(name)
        path.write_bytes(edited)
        self.work.add(edited)

    def delete(self, name):
        if (path := self.folder / name).exists():
            for kept in (self.work, *self.fits.values()):
                kept.discard(path.read_bytes())
            path.unlink()


@settings(max_examples=120)
@given(st.lists(STEPS, min_size=3, max_size=10))
@example([("fit", "A"), ("edit", "report.html"), ("fit", "A"), ("fit", "B"), ("fit", "B")])
@example([("fit", "A"), ("fit", "A", "finishes", False, "edges.csv")])
@example([("fit", "A"), ("edit", "report.html"), ("delete", MANIFEST), ("fit", "B")])
def test_nothing_is_lost_and_a_plain_refit_leaves_nothing_behind(results, steps):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        user = User(Path(folder), results)
        patch.setattr("sdenet_jax.output.files._write", lambda _, path: user.write(path.name))
        patch.setattr("sdenet_jax.output.posterior.load", lambda _: None)
        patch.setattr("sdenet_jax.cli.saved.warn_if_doubtful", lambda _: None)
        patch.setattr("os.fsync", lambda _: None)
        for action, *arguments in steps:
            before = contents(user.folder)
            try:
                getattr(user, action)(*arguments)
            except InputError:
                assert contents(user.folder) == before
            except NumericalError:
                pass
            assert user.work.union(*user.fits.values()) <= set(contents(user.folder).values())
        with suppress(InputError):  # A file of the user's may be in the way.
            user.fit("A")
            before = contents(user.folder).keys()
            user.follow_up("forecast.csv", fails=False)
            user.fit("A")
            assert contents(user.folder).keys() == before
