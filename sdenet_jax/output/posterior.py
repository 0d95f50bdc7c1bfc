"""`Posterior`: everything that a fit found, in the user's names and units."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, final

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sdenet_jax.analysis.bands import INTERVAL, index_of
from sdenet_jax.analysis.dynamics import effects, equilibrium, forecast, local, responses
from sdenet_jax.analysis.dynamics.questions import Questions, StateSpace
from sdenet_jax.analysis.run import Run
from sdenet_jax.analysis.scores import continuation, evaluation
from sdenet_jax.analysis.tables import common, links, panel, people, steady_fit, trajectories
from sdenet_jax.analysis.tables.cached import Tables
from sdenet_jax.analysis.words import counted
from sdenet_jax.data.names import select
from sdenet_jax.data.series import TimeSeries
from sdenet_jax.errors import InputError
from sdenet_jax.options import Names, Options
from sdenet_jax.output.report.methods import methods
from sdenet_jax.output.store import netcdf
from sdenet_jax.output.store.tree import from_tree, to_tree
from sdenet_jax.output.summary import summary
from sdenet_jax.runtime.atomic import write_text

if TYPE_CHECKING:
    import networkx as nx


@final
class Posterior:
    """The result of `fit` or `load`. Bands hold 90% of the probability unless told otherwise."""

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree
        self._run = from_tree(tree)
        self._tables = Tables(self._run)

    @classmethod
    def from_run(cls, run: Run) -> Posterior:
        """From the arrays that a finished run hands over."""
        return cls(to_tree(run))

    @classmethod
    def from_draws(cls, model: Any, series: Any, positions: Any, info: Any = None) -> Posterior:
        """From chains that you ran yourself, with their warm-up left out.

        Args:
            model: The `Model` or `CollapsedModel` that was sampled, perhaps on other measurements.
            series: What its `from_series` was given.
            positions: Stacked over (chain, draw), as `vmap` of `scan` leaves them.
            info: The sweeps', stacked alike. Without it, links are counted in the positions.
        """
        # Results know nothing of samplers, so this is only a door to the code that does.
        from sdenet_jax.fitting.from_draws import run_from_draws

        return cls.from_run(run_from_draws(model, series, positions, info))

    @property
    def tree(self) -> xr.DataTree:
        """The draws and the data, laid out as in `posterior.nc`."""
        return self._tree

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the variables that were modelled."""
        return self._run.series.nodes

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs and perturbations."""
        return self._run.series.inputs

    @property
    def time_unit(self) -> str:
        """Of every time and rate, such as `quarters`. Empty if the data name none."""
        return self._run.series.time_unit

    @property
    def converged(self) -> bool:
        """Did the chains agree on the link probabilities? If not, `warnings` says what to do."""
        return self._run.converged

    @property
    def model_fits(self) -> bool | None:
        """Did the model pass its checks against the data? None if unchecked, or too short."""
        return self._run.check and self._run.check.fits

    @property
    def finished(self) -> bool:
        """False if the run was interrupted."""
        return self._run.finished

    @property
    def warnings(self) -> tuple[str, ...]:
        """Remarks on the data and on the run, each with what to do about it."""
        return self._run.warnings

    @property
    def probability(self) -> pd.DataFrame:
        """Link probabilities between nodes: a row per source, a column per target, diagonal 0."""
        values = self._run.links.probability[:, : len(self.nodes)].T.copy()
        np.fill_diagonal(values, 0)
        return pd.DataFrame(
            values, pd.Index(self.nodes, name="source"), pd.Index(self.nodes, name="target")
        )

    def edges(self) -> pd.DataFrame:
        """Every link from one node to another, most probable first, as in `edges.csv`."""
        return self._tables.links.rows()

    def input_edges(self) -> pd.DataFrame:
        """Every link from an input or a perturbation to a node, as in `inputs.csv`."""
        return local.with_unknowns(self._run, self._tables.input_edges())

    def baselines(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """Each person's own levels: `experiment, node, level, level_low, level_high`.

        Args:
            interval: The probability inside the intervals.
        """
        return panel.baselines(self._run, interval)

    def contemporaneous(
        self, *, group: str | None = None, interval: float = INTERVAL
    ) -> pd.DataFrame:
        """What moves together within a sample: `a, b, partial_correlation, low, high`.

        These are the partial correlations of the surprises, which are what the last sample and a
        person's own levels do not foretell. They have no direction.

        Args:
            group: One of the groups. By default, all together.
            interval: The probability inside the intervals.
        """
        index = None if group is None else index_of(str(group), self._run.series.groups, "group")
        return people.contemporaneous(self._run, index, interval)

    def level_correlations(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """How people's own levels go together: `a, b, correlation, low, high`.

        Args:
            interval: The probability inside the intervals.
        """
        return people.level_correlations(self._run, interval)

    def individual(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """Each person's own `gain` for each selected link, shrunk towards everyone's.

        `experiment` names the person. `weight` is the same link as a coefficient from one sample to
        the next. `spread` is the standard deviation of people's true gains, and
        `varies_probability` the probability that they differ at all.

        Args:
            interval: The probability between `gain_low` and `gain_high`.
        """
        return people.individual(self._run, self._tables.leading_edges(), interval)

    def differences(self, *, self_links: bool = False) -> pd.DataFrame:
        """The `probability` that each link differs between the groups, as in `differences.csv`.

        Each group has its `gain_NAME`, `low_NAME` and `high_NAME`. They are NaN where the group's
        data say nothing about the link, and `unknown_in` then names it.

        Args:
            self_links: Also compare each node's link to itself, which is minus its rate of decay.
        """
        return local.with_unknowns(self._run, panel.differences(self._run, self_links))

    def effects(
        self,
        *,
        times: ArrayLike | None = None,
        kind: str = "step",
        sources: Names | None = None,
        group: str | None = None,
        interval: float = INTERVAL,
        draws: int = 400,
    ) -> pd.DataFrame:
        """How far each target moves, over all paths, if a source is moved by one unit.

        `probability` is that of any path, and `total` the median over the uncertain network.
        `total_low` and `total_high` also cover the effect that a doubtful path would have. A
        curved link counts with its mean slope.

        With `times`, there is a row for each pair and `time`. Without, a step's `total` is the
        final one, of which half has arrived after `delay`. These leave out draws in which the
        target never settles, and are NaN if `stable_probability` is below a half.

        Args:
            times: How long after the change, in `time_unit`.
            kind: A `step` holds the source higher. A `shock` raises a node once and lets it go,
                or is a pulse of unit area in an input. Its times are by default an even grid.
            sources: Names or globs of nodes and inputs. All by default.
            group: One of the groups. By default the links are their mean.
            interval: The probability inside the intervals.
            draws: The most draws to use.
        """
        run, known = self._in_group(group), self.nodes + self.inputs
        names = known if sources is None else select(sources, known, "--sources", "variable")
        indices = [known.index(name) for name in names]
        if times is None and kind == "step":
            table = effects.totals(run, indices, interval, draws)
        else:
            table = Questions(run, draws, interval).responses(indices, times, kind)
        return local.with_unknowns(run, table)

    def variance_shares(
        self,
        times: ArrayLike | None = None,
        *,
        group: str | None = None,
        interval: float = INTERVAL,
        draws: int = 400,
    ) -> pd.DataFrame:
        """Each source's `share` of the variance of each `target`'s forecast, a `time` ahead.

        A source is a node's own noise or a common cause. Inputs, cycles and trends are taken as
        known, and measurement noise is left out. The arguments are those of `effects`.
        """
        return Questions(self._in_group(group), draws, interval).variance_shares(times)

    def time_constants(
        self, *, group: str | None = None, interval: float = INTERVAL, draws: int = 400
    ) -> pd.DataFrame:
        """The modes, slowest first: `time_constant`, and `period` if it probably oscillates.

        A mode falls by the factor e in its time constant, which is infinite if it does not decay.
        The arguments are those of `effects`.
        """
        return Questions(self._in_group(group), draws, interval).time_constants.copy()

    def state_space(self, *, group: str | None = None, draws: int = 400) -> StateSpace:
        """`A`, `B`, `C`, `D` and `G` of dx = (A x + B u) dt + G dW and y = C x + D u, by draw.

        The arguments are those of `effects`.
        """
        return Questions(self._in_group(group), draws).state_space()

    def _in_group(self, group: str | None) -> Run:
        if group is None:
            return self._run
        return local.in_group(self._run, index_of(str(group), self._run.series.groups, "group"))

    def evaluate(
        self, data: Any = None, *, pointwise: bool = False, **reading: Unpack[Options]
    ) -> pd.DataFrame:
        """Score one-step forecasts of new data, without fitting again, beside three simple ones.

        Each `method` has its `rmse`, `log_score` per value, the `coverage` of its 90% bands, and a
        `scaled_rmse` in each node's standard deviations. A fit of logarithms is scored on those.

        Args:
            data: As for `read`, with the fit's variables. By default, what `holdout` set aside.
                An experiment that begins after the fitted one of its name goes on from it. Rows
                that were fitted are scored only if there are no others.
            pointwise: Give every forecast instead, as in `holdout.csv`.
            **reading: Options of `read`, where the new files need others than the fit's.
        """
        found = self._evaluation(data, reading)
        return found.pointwise.copy() if pointwise else found.scores()

    def log_likelihood(
        self, data: Any = None, *, draws: int = 400, **reading: Unpack[Options]
    ) -> xr.DataTree:
        """Each row's log density given the rows before, by stable draw, laid out for ArviZ.

        It shows which rows surprise the fit. To rank fits, use `compare`: the draws do not come
        from this very likelihood, as `arviz.loo` assumes.

        Args:
            data: As for `evaluate`. By default, the data that were fitted.
            draws: The most draws to use.
            **reading: As for `evaluate`.
        """
        series = self._run.series if data is None else self._read(data, reading)
        return evaluation.log_likelihood(self._run, series, draws)

    def _evaluation(self, data: Any, reading: Options) -> evaluation.Evaluation:
        if data is not None:
            return evaluation.Evaluation(self._run, self._read(data, reading))
        if self._tables.held_out is None:
            raise InputError("This fit held no data out. Give new data, or fit with --holdout 0.2.")
        return self._tables.held_out

    def _read(self, data: Any, reading: Options) -> TimeSeries:
        from sdenet_jax.data.new_data import read_like

        return read_like(data, self._run.series, self._run.settings, reading)

    def common_causes(self) -> pd.DataFrame:
        """Each common cause that was found, against each node: how probably and how strongly."""
        return common.reach_table(self._run)

    def common_courses(self) -> pd.DataFrame:
        """Each common cause in time: `cause, kind, experiment, time, estimate, low, high`."""
        return common.course_table(self._run)

    def most_probable_topology(self) -> pd.DataFrame:
        """Each target's most visited set of parents, and the share of draws that have it."""
        return links.most_probable_topology(self._run)

    def noise(self) -> pd.DataFrame:
        """Each node's process variance (per unit of time) and measurement variance."""
        return self._tables.noise()

    def trajectories(self, *, interval: float = INTERVAL) -> pd.DataFrame:
        """The noise-free paths: `experiment, node, time, estimate, low, high`.

        Args:
            interval: The probability inside the band.
        """
        return trajectories.table(self._run, interval)

    def residuals(self) -> pd.DataFrame:
        """Each measurement beside its path, and the gap in measurement standard deviations."""
        return trajectories.residuals(self._run)

    def steady_state_fit(self) -> pd.DataFrame:
        """Each measurement at rest beside the level that the node's parents imply."""
        return steady_fit.table(self._run)

    def impulse_response(
        self, source: str, target: str, *, duration: float | None = None, interval: float = INTERVAL
    ) -> pd.DataFrame:
        """The target's course after a brief pulse of the source: `time, estimate, low, high`.

        The pulse has unit area, every other node is held still, and the link is taken to exist.

        Args:
            source: A node or an input.
            target: Another node.
            duration: How long to follow the target. By default, until it has relaxed.
            interval: The probability inside the band.
        """
        return responses.impulse_response(self._run, source, target, duration, interval)

    def frequency_response(
        self,
        source: str,
        target: str,
        frequencies: ArrayLike | None = None,
        *,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """The impulse response's magnitude and phase (radians), by cycles per unit of time.

        Args:
            source: A node or an input.
            target: Another node.
            frequencies: By default from 1/500 to 1/2 of a cycle per sampling interval.
            interval: The probability inside the band.
        """
        return responses.frequency_response(self._run, source, target, frequencies, interval)

    def response_curve(
        self, source: str, target: str, *, interval: float = INTERVAL
    ) -> pd.DataFrame:
        """What a steady source adds to the target's rate of change: `level, estimate, low, high`.

        The effect is measured from that of the source's median level.

        Args:
            source: A node or an input.
            target: Another node.
            interval: The probability inside the band.
        """
        return responses.response_curve(self._run, source, target, interval)

    def stability_probability(self, *, draws: int = 200) -> float:
        """The share of draws in which small disturbances die away.

        A nonlinear link counts with its mean slope over the measurements.

        Args:
            draws: The most draws to examine.
        """
        return Questions(self._run, draws).stability.share

    def predict(
        self,
        times: ArrayLike,
        *,
        data: Any = None,
        experiment: str | None = None,
        inputs: Mapping[str, ArrayLike] | None = None,
        clamp: Mapping[str, float] | None = None,
        measurement_noise: bool = False,
        interval: float = INTERVAL,
        draws: int = 400,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Forecast from the end of an experiment: `node, time, estimate, low, high`.

        Args:
            times: Increasing, on the experiment's clock, and none before its end. If the data
                have dates, these may be dates, and the table ends with a column `date`. If they
                begin among held-out data, the forecast starts from the fit's last row instead.
            data: New measurements to go on from, as for `evaluate`. The links stay as fitted.
            experiment: Its name, among the new ones if there are any. The last one by default.
            inputs: For each input to change, a number, or one number per time. The others keep
                their last values.
            clamp: Nodes to hold at a level from the experiment's end, as in a knock-out.
            measurement_noise: Make the bands cover new measurements, not the true levels.
            interval: The probability inside the bands.
            draws: How many futures to simulate.
            seed: The same seed gives the same forecast.
        """
        inputs, clamp = {} if inputs is None else inputs, {} if clamp is None else clamp
        run, experiment = self._continued(data, experiment, draws, times)
        scenario = forecast.Scenario.checked(run, times, experiment, inputs, clamp)
        return forecast.predict(run, scenario, measurement_noise, interval, draws, seed)

    def _continued(
        self, data: Any, experiment: str | None, draws: int, times: Any = None
    ) -> tuple[Run, str | None]:
        """The run and the experiment that a forecast starts from."""
        if data is None:
            return continuation.to_the_end(self._run, experiment, draws, times)
        return continuation.continued(self._run, self._read(data, {}), experiment, draws), None

    def predict_steady_state(
        self,
        *,
        experiment: str | None = None,
        inputs: Mapping[str, float] | None = None,
        clamp: Mapping[str, float] | None = None,
        interval: float = INTERVAL,
        draws: int = 400,
    ) -> pd.DataFrame:
        """Where the nodes come to rest: `node, estimate, low, high, stable_probability`.

        The inputs and clamps last for ever, and noise and common causes are left out. Of several
        steady states, a draw gives the one that it reaches from the experiment's end. The
        arguments are those of `predict`.

        Raises:
            InputError: The system is not stable under these conditions.
        """
        inputs, clamp = {} if inputs is None else inputs, {} if clamp is None else clamp
        run, experiment = self._continued(None, experiment, draws)
        return equilibrium.steady_state(run, experiment, inputs, clamp, interval, draws)

    def suggest(
        self,
        *,
        nodes: Names | None = None,
        kinds: Names | None = None,
        points: int | None = None,
        strength: float | None = None,
        count: int = 10,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Experiments to do next, by what they are expected to teach about the links in doubt.

        The first row is the best, and each later one adds most to those above it. `protocol` says
        what to do, `information` is in bits, and `links` are the (source, target) pairs that it
        bears on most, with their `chances` of then being above 95% or below 5%.

        Args:
            nodes: The nodes and inputs that can be moved: names or globs. All by default.
            kinds: Any of `knockout`, `step`, `pulse`, `input` and `repeat`.
            points: Measurements in the new experiment. By default as in a typical one so far.
            strength: How far a step or pulse raises a node over its median, in measured ranges.
                By default, every level stays within the range that was measured.
            count: The most rows to return.
            seed: The same seed gives the same table.
        """
        from sdenet_jax.analysis.experiments import candidates, ranking

        request = candidates.Request.checked(self._run, nodes, kinds, points, strength)
        return ranking.suggest(self._run, request, count, ranking.THOROUGH, seed)

    def diagnostics(self) -> pd.DataFrame:
        """R-hat and ESS of the log density, the noise variances and the selected links' gains.

        They are NaN for a quantity that never changes, which is no failure.
        """
        return self._tables.diagnostics.copy()

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return summary(self._tables)

    def methods(self) -> str:
        """A paragraph for a paper's methods section, from what this run did and found."""
        return methods(self._run)

    def to_networkx(self, min_probability: float | None = None) -> nx.DiGraph:
        """Nodes and inputs with the selected links, or with those at least this probable.

        Args:
            min_probability: From 0 to 1. By default the selected links are kept.
        """
        from sdenet_jax.analysis.tables.graph import to_networkx

        edges = self._tables.leading_edges() if min_probability is None else self.edges()
        table = pd.concat([edges, self.input_edges()])
        if min_probability is None:
            kept = table["selected"] == 1
        elif 0 <= min_probability <= 1:
            kept = table["probability"] >= min_probability
        else:
            raise InputError(f"min_probability is {min_probability}. Give a number from 0 to 1.")
        return to_networkx(self.nodes, self.inputs, table.loc[kept])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file at `path`, which `load` and ArviZ open."""
        netcdf.write_tree(self._tree, Path(path).expanduser())

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the self-contained page that `sdenet fit` calls `report.html`, at `path`."""
        from sdenet_jax.output.report.page import page

        write_text(Path(path).expanduser(), page(self._tables))

    def __repr__(self) -> str:
        selected = self._tables.all_edges()["selected"].to_numpy().sum()
        state = "converged" if self.converged else "not converged"
        return (
            f"<Posterior: {counted(len(self.nodes), 'node')}, "
            f"{counted(len(self.inputs), 'input')}, {counted(selected, 'selected link')}, "
            f"{state if self.finished else 'unfinished'}>"
        )

    def _repr_html_(self) -> str:
        from sdenet_jax.output.report.page import notebook_card

        return notebook_card(self._tables)


def compare(
    fits: Mapping[str, Posterior], data: Any = None, **reading: Unpack[Options]
) -> pd.DataFrame:
    """Rank fits of the same nodes by their one-step forecasts of rows that none of them saw.

    Each has its total `log_score`, its `difference` from the best, and the `standard_error` of
    that. A difference within two of these may be chance.

    Args:
        fits: Each under a name.
        data: As for `Posterior.evaluate`. By default, what `holdout` set aside.
        **reading: As for `Posterior.evaluate`.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("Give two fits or more, each under a name of its own.")
    return evaluation.comparison(
        {name: each._evaluation(data, reading) for name, each in fits.items()}
    )


def load(path: str | PathLike[str]) -> Posterior:
    """Read the file at `path`, which was written by `Posterior.save` or `sdenet fit`."""
    tree = netcdf.read_tree(Path(path).expanduser())
    try:
        return Posterior(tree)
    except KeyError as error:
        raise InputError(
            f"{path} lacks {error}, so it was changed after it was saved. Use the original file."
        ) from error
