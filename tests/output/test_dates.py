from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sdenet_jax.data.clock import Clock
from sdenet_jax.errors import InputError
from sdenet_jax.output.pictures import charts
from sdenet_jax.output.pictures.date_axis import date_ticks
from sdenet_jax.output.posterior import Posterior, load
from sdenet_jax.results import plots
from tests.analysis.synthetic import make_run, with_origins

ORIGINS = datetime(2024, 2, 28), datetime(2024, 12, 29, tzinfo=timezone(timedelta(hours=2)))
RUN = with_origins(make_run(), *ORIGINS)


def test_a_saved_fit_forecasts_by_the_dates_of_the_chosen_experiment(tmp_path):
    Posterior.from_run(RUN).save(tmp_path / "a.nc")
    posterior = load(tmp_path / "a.nc")
    table = posterior.predict(["2024-03-05", "2024-03-06 12:00"], experiment="run 1", draws=2)
    plain = Posterior.from_run(make_run()).predict([6, 7.5], experiment="run 1", draws=2)
    pd.testing.assert_frame_equal(table.iloc[:, :-1], plain)
    assert table.date.tolist() == [datetime(2024, 3, 5), datetime(2024, 3, 6, 12)] * 3
    for time in (6, "2025-01-04", "2025-01-03T22:00Z"):
        assert str(posterior.predict(time, draws=2).date[0]) == "2025-01-04 00:00:00+02:00"
    with pytest.raises(InputError, match=r"after 5.5 \(2024-03-04 12:00:00\)"):
        posterior.predict("2024-03-01", experiment="run 1")


@pytest.mark.parametrize(
    ("days", "form", "title"),
    [
        (0.001, "%H:%M:%S", "time, from 29 Feb 2024"),
        (0.3, "%H:%M", "time, from 29 Feb 2024"),
        (20, "%d %b", "date (2024)"),
        (400, "%b %Y", "date"),
        (40_000, "%Y", "date"),
    ],
)
def test_ticks_lie_on_the_dates_that_they_name(days, form, title):
    ticks = date_ticks(Clock(ORIGINS[0], 86400), 1.1, 1.1 + days, 5)
    assert 2 <= len(ticks.times) <= 5 and ticks.title == title
    for time, label in zip(ticks.times, ticks.labels, strict=True):
        moment = ORIGINS[0] + timedelta(seconds=round(86400 * time))
        assert 1.1 <= time <= 1.1 + days and label == format(moment, form)
        assert format(moment - timedelta(seconds=1), form) != label


def test_no_dates_within_a_second_or_beyond_the_calendar():
    assert date_ticks(Clock(ORIGINS[0], 1), 0.1, 0.9, 5) is None
    assert date_ticks(Clock(ORIGINS[0], 86400), 0, 1e7, 5) is None


def test_charts_show_dates_only_where_these_are_true():
    posterior = Posterior.from_run(RUN)
    ax = plots.plot_trajectory(posterior, "x0", "run 2", ax=Figure().subplots())
    assert ax.get_xlabel() == "date (2024–2025)"
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels[np.flatnonzero(ax.get_xticks() == 4)[0]] == "02 Jan"
    ax.set_xlim(0.2, 0.8)
    assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]
    for run, label in ((RUN, "time (days)"), (with_origins(RUN, *ORIGINS[:1] * 2), "date (2024)")):
        ax = charts.residuals_in_time(Figure().subplots(), run, posterior.residuals())
        assert ax.get_xlabel() == label
