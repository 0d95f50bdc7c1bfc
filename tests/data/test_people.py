"""People have levels and groups. A night or a long gap only breaks a person's series."""

import numpy as np
import pandas as pd
import pytest

from sdenet_jax.data.habits.edition import heeding_habits
from sdenet_jax.data.holdout import split_ends
from sdenet_jax.data.new_data import read_like
from sdenet_jax.data.read import read
from sdenet_jax.data.series import LONGEST_GAP
from sdenet_jax.errors import InputError

DAYS = {"time_column": "day,beep"}


def measured(frame):
    values = np.random.default_rng(0).normal(size=(2, len(frame))).round(3)
    return frame.assign(a=values[0], b=values[1])


def diary(people=(7, 9), days=10):
    index = pd.MultiIndex.from_product([people, range(1, days + 1), range(1, 6)])
    return measured(index.to_frame(index=False, name=["person", "day", "beep"]))


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (diary(), DAYS),
        (diary(), {}),
        (diary().rename(columns={"day": "dayno", "beep": "beepno"}), {}),
        (diary().assign(day=lambda f: "2024-03-" + (f.day + 12).astype(str)), {}),
        (diary(), {"time_column": "beep", "experiment_column": "person,day"}),
        (diary().melt(["person", "day", "beep"]), DAYS | {"experiment_column": "person"}),
        (diary().assign(group=np.repeat([*"AB"], 50)), DAYS | {"groups": "group"}),
        (diary().assign(group=np.repeat([*"ABBA"], 25)), DAYS | {"groups": "group"}),
        ([diary().drop(columns=name) for name in "ba"], DAYS),
        ([diary([7]), diary([9])], DAYS),
        ({name: diary([1]).drop(columns="person") for name in "79"}, DAYS),
    ],
)
def test_days_belong_to_people(frame, options):
    series = read(frame, **options)
    assert (series.nodes, series.people) == (("a", "b"), ("7", "9"))
    assert series.person_index.tolist() == [0] * 10 + [1] * 10
    assert "People       2: 7, 9\nStretches    20 unbroken\n" in series.describe()


def test_one_diary_has_one_person_and_other_experiments_are_their_own():
    assert read(diary([7]).drop(columns="person"), **DAYS).people == ("1",)
    plain = read(diary(days=1).drop(columns="day"), time_column="beep")
    assert plain.people == ("7", "9") and plain.experiments[0].person is None


def test_people_who_are_numbered_within_groups_stay_apart():
    frame = diary().assign(person=1, group=np.repeat([*"AB"], 50))
    assert len(read(frame, groups="group", **DAYS).people) == 2


def test_a_row_without_its_person_is_refused():
    with pytest.raises(InputError, match="row 3, column 'person': the name is missing"):
        read(diary().assign(person=lambda f: f.person.mask(f.index == 3)))


def test_a_day_without_answers_needs_no_input():
    frame = diary()
    frame.loc[frame.day == 2, ["a", "b"]] = np.nan
    assert len(read(frame, inputs="b").experiments) == 18


def test_unanswered_days_are_counted_and_lost_people_named():
    frame = diary((7, 8, 9))
    frame.loc[((frame.person == 8) | (frame.day == 2)) & (frame.beep > 1), ["a", "b"]] = np.nan
    days, people = read(frame).warnings[-2:]
    assert days.endswith("12 of the 30 days.") and people.endswith("two answers: '8'.")


@pytest.mark.parametrize("direction", [1, -1])
def test_each_persons_last_days_are_held_out(direction):
    series = read(diary()[::direction].reset_index(drop=True), **DAYS)
    fitted, held = split_ends(series, 0.2)
    assert {e.name for e in held.experiments} == {"9/7", "10/7", "9/9", "10/9"}
    assert len(fitted.experiments) == 16 and held.people == fitted.people == series.people


def test_new_data_keep_their_people():
    assert read_like(diary([9]), read(diary()), DAYS, {}).people == ("9",)


def beeps(count, spacing, days=14):
    """Hours of beeps at random within blocks of the day, of which a fifth are missed."""
    random = np.random.default_rng(count)
    blocks = np.arange(count) + random.uniform(0.1, 0.9, (days, count))
    hours = (24 * np.arange(days)[:, None] + 8 + spacing * blocks).ravel()
    return hours[random.uniform(size=len(hours)) > 0.2]


def at(times, people=1):
    return measured(
        pd.concat(pd.DataFrame({"subject": f"p{k}", "time": times}) for k in range(people))
    )


WORKDAYS = np.flatnonzero(np.arange(140) % 7 < 5)
PAUSED = {
    "ten beeps": (beeps(10, 1.5), 24),
    "six beeps": (beeps(6, 2), 24),
    "in minutes": (beeps(8, 1.5) * 60, 1440),
    "office hours": (np.add.outer(24 * WORKDAYS[:10], np.arange(9, 18)).ravel(), 24),
    "bursts": (np.add.outer(17 * np.arange(9), np.arange(8)).ravel(), 17),
}


@pytest.mark.parametrize("kind", PAUSED)
def test_pauses_break_the_series_and_a_missed_sample_does_not(kind):
    times, period = PAUSED[kind]
    series = read(at(times, 2).reset_index(drop=True))
    nights = np.diff(times)[np.diff(times // period) > 0]
    assert 2.5 < series.longest_gap < nights.min() / series.interval
    assert "Stretches" in series.describe()


def test_time_stamps_show_nights_except_to_an_older_checkpoint():
    frame = at(pd.Timestamp("2024-05-01") + pd.to_timedelta(beeps(6, 2), "h").round("s"))
    assert read(read(frame), inputs="b").longest_gap == read(frame).longest_gap < 7
    with heeding_habits(False):
        assert read(frame).longest_gap == LONGEST_GAP
        assert len(read(diary(), **DAYS).people) == 20


UNEVEN = {
    "weekends": WORKDAYS,
    "weekends and holidays": np.delete(WORKDAYS, [9, 10, 14, 15, 19, 20]),
    "a design": [0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 24, 48, 72, 96],
    **{f"random {k}": np.random.default_rng(k).exponential(size=100).cumsum() for k in range(5)},
}


@pytest.mark.parametrize("kind", UNEVEN)
def test_uneven_times_have_no_pauses(kind):
    assert read(at(UNEVEN[kind], 3).reset_index(drop=True)).longest_gap == LONGEST_GAP


def test_a_published_diary_in_plain_hours(shared_data):
    assert 4 < read(shared_data / "unscored" / "moods.csv").longest_gap < 7
