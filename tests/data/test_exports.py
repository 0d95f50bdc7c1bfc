"""What loggers, diaries and statistical offices export, against the plain table."""

import calendar

import numpy as np
import pandas as pd
import pytest

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

VALUES = np.random.default_rng(0).uniform(1, 9, (24, 2)).round(2)
STAMPS = pd.Series(pd.date_range("2021-12-31 20:00", periods=24, freq="20min"))
LOG = pd.DataFrame({"time": STAMPS, "a": VALUES[:, 0], "b": VALUES[:, 1]})
BEEPS = [f"2022-03-{day} {hour}:10" for day in (14, 15, 16) for hour in (10, 13, 17, 21)]
DIARY = LOG.assign(time=pd.to_datetime(BEEPS * 2), subject=np.repeat(["p", "q"], 12))
MONTHLY = LOG.assign(time=pd.date_range("1998", periods=24, freq="MS"))
PANEL = LOG.assign(time=[*range(1990, 2002)] * 2, experiment=np.repeat(["Ayr", "Bute"], 12))


def assert_same(series, plain):
    pd.testing.assert_frame_equal(series.to_frame(), read(plain).to_frame())


def stamped(**forms):
    columns = {name: STAMPS.dt.strftime(form) for name, form in forms.items()}
    return pd.DataFrame(columns).join(LOG[["a", "b"]])


@pytest.mark.parametrize(
    "form",
    [
        *("%Y%m%d:%H%M", "%Y%m%d_%H%M%S", "%Y%m%d-%H:%M", "%Y-%m-%d_%H-%M-%S", "%Y.%m.%d %H.%M"),
        *("%Y-%m-%d-%H.%M.%S", "%d%b%Y:%H:%M:%S", "%d/%b/%Y:%H:%M:%S", "%d/%m/%Y %Hh%M"),
        *("%Y%m%dT%H%M%SZ", "%Y-%m-%d %H%M", "%Y_%m_%d_%H_%M", "%a %b %d %H:%M:%S %Y"),
        *("%Y:%m:%d %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%Y-%m-%d %H:%M:%S,000 UTC"),
    ],
)
def test_spellings_of_a_stamp(form, read_text):
    assert_same(read_text(stamped(time=form).to_csv(index=False)), LOG)


HHMM = 100 * STAMPS.dt.hour + STAMPS.dt.minute
PARTS = {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Minute": "%M"}
LOGS = {
    "clock under a zone": (stamped(DATE="%m/%d/%Y", MST="%H:%M"), {}),
    "clock under any name": (stamped(date="%F", Ortsuhr="%H:%M:%S"), {}),
    "day of the year": (stamped(Year="%Y", DOY="%j").assign(EST=HHMM), {}),
    "parts that are told": (
        stamped(Year="%Y", DOY="%j").assign(HM=HHMM),
        {"time_column": "Year,DOY,HM"},
    ),
    "date and clock that are told": (stamped(d="%F").assign(c=HHMM), {"time_column": "d,c"}),
    "stamp and its parts": (stamped(when="%F %T", **PARTS), {}),
    "parts under other names": (stamped(time="%F %T", JD="%j", HR="%H", WD="%u"), {}),
    "end": (stamped(START="%Y%m%d%H%M", END="%Y%m%d%H%M59"), {"time_column": "START"}),
    "seconds since 1970": (LOG.assign(unix=1640980800 + 1200 * np.arange(24)), {}),
    "hours since the start": (LOG.assign(run_for=(np.arange(24) / 3).round(3)), {}),
    "count of rows": (LOG.assign(k=np.delete(np.arange(26), [3, 9])), {}),
}


@pytest.mark.parametrize("kind", LOGS)
def test_what_tells_the_time_is_no_variable(kind, read_text):
    frame, options = LOGS[kind]
    assert_same(read_text(frame.to_csv(index=False), **options), LOG)


def test_a_column_that_follows_the_time_can_be_an_input():
    ramp = LOG.assign(dose=np.arange(24) / 2)
    assert "'dose' left out" in read(ramp).warnings[0] and "--inputs" in read(ramp).warnings[0]
    assert read(ramp, inputs="dose").inputs == ("dose",)


def test_ratings_switches_and_totals_stay_variables():
    random = np.random.default_rng(1)
    for _ in range(50):
        more = {
            "rating": random.integers(1, 5, 24),
            "light": [0, 1, 1, 0] * 6,
            "cases": random.poisson(3, 24).cumsum(),
        }
        assert read(DIARY.assign(**more), screen="none").nodes == ("a", "b", *more)


def test_a_daily_clock_time_is_not_the_time_of_day():
    days = LOG.assign(time=pd.date_range("2020", periods=24))
    woke = days.astype({"time": str}).assign(woke=[f"7:{k + 10}" for k in range(24)])
    assert_same(read(woke), days)


NUMBERS = {"dayno": np.repeat([1, 2, 3] * 2, 4), "n_": [1, 2, 3, 4] * 6, "obs": [*range(12)] * 2}


@pytest.mark.parametrize("unanswered", [[], [0, 5, 6, 14, 23]])
def test_a_diary_with_its_bookkeeping(unanswered, read_text):
    diary = DIARY.assign(**NUMBERS, age=np.repeat([31, 45], 12), sent=DIARY.time.dt.floor("h"))
    diary = diary.rename(columns={"n_": "beep"}) if unanswered else diary
    diary.loc[unanswered, ["time", "a", "b"]] = None
    assert_same(read_text(diary.to_csv(index=False, na_rep="NA")), DIARY.drop(unanswered))


def test_an_age_is_not_the_time_of_a_diary():
    aged = DIARY.rename(columns={"time": "start"}).assign(age=np.repeat([31, 45], 12))
    assert_same(read(aged), DIARY)


def test_days_of_a_study_remain_the_time_beside_their_dates():
    visits = DIARY.assign(time=[*range(1, 13)] * 2)
    dated = visits.rename(columns={"time": "day"}).assign(seen=pd.date_range("2020", periods=24))
    assert_same(read(dated), visits)


def test_an_end_is_left_out_of_a_short_table_too():
    short = stamped(time_start="%Y%m%d%H%M", time_end="%Y%m%d%H%M59")[:4]
    assert_same(read(short, time_column="time_start"), LOG[:4])


def test_bare_years_may_have_gaps_and_end_early(read_text):
    rows = [[1998, *VALUES[:12, 0]], [2001, *VALUES[12:, 0]], [2002, 1.5, 2.5]]
    (experiment,) = read_text("".join(" ".join(map(str, row)) + "\n" for row in rows)).experiments
    assert experiment.values[experiment.measured, 0].tolist() == [*VALUES[:, 0], 1.5, 2.5]
    assert experiment.times[12] == 1096


def test_an_answer_without_a_time_is_refused():
    with pytest.raises(InputError, match=r"row 3.*the time is missing"):
        read(DIARY.assign(age=np.repeat([31, 45], 12), time=DIARY.time.mask(DIARY.index == 3)))


@pytest.mark.parametrize("clock", ["time", "nth"])
def test_numbered_items_are_no_waves(clock):
    items = {f"{scale}{k}": np.roll(VALUES[:, k - 1], ord(scale)) for scale in "PN" for k in (1, 2)}
    times = DIARY.time if clock == "time" else [*range(1, 13)] * 2
    series = read(pd.DataFrame({"subject": DIARY.subject, clock: times, **items}))
    assert series.nodes == tuple(items) and [len(e.times) for e in series.experiments] == [12, 12]


def test_a_code_holds_throughout_a_table():
    wide = LOG.assign(b=(LOG.b - 5) * 400)
    coded, plain = wide.copy(), wide.copy()
    coded.loc[[4, 9], ["a", "b"]], plain.loc[[4, 9], ["a", "b"]] = -999, np.nan
    assert_same(read(coded), plain)


def test_a_code_of_one_column_may_be_a_value_of_another():
    frame = LOG.assign(a=LOG.a.mask(LOG.index == 4, 999), b=(LOG.b + 995).round())
    missing = np.isnan(read(frame).experiments[0].values).sum(axis=0)
    assert 999 in set(frame.b) and missing.tolist() == [1, 0]


def test_fields_and_tags(read_text):
    long = DIARY.melt(["time", "subject"], var_name="_field", value_name="_value")
    long = long.assign(result="", table=np.repeat(range(4), 12), _start="2022-01-01T00:00:00Z")
    long = long.rename(columns={"time": "_time", "subject": "host"}).assign(_measurement="m")
    text = "#group,false,true\n#default,_result,\n" + long.to_csv(index=False)
    assert_same(read_text(text, experiment_column="host"), DIARY)


def by_year(name, heading="{}"):
    table = PANEL.pivot(index="experiment", columns="time", values=name)
    about = {"Country Name": table.index, "Country Code": ["AY", "BU"], "Indicator Name": name}
    table = table.rename(columns=heading.format).reset_index(drop=True)
    return pd.DataFrame({**about, "Indicator Code": f"X.{name}"}).join(table)


@pytest.mark.parametrize("heading", ["{}", "{0} [YR{0}]", "YR{}"])
def test_a_file_per_indicator(heading, write):
    paths = write({f"{k}.csv": by_year(n, heading).to_csv(index=False) for k, n in enumerate("ab")})
    assert_same(read(paths), PANEL)
    assert read(paths, join="none").nodes == ("Ayr", "Bute")


def test_one_file_of_indicators_and_countries():
    both = pd.concat([by_year("a"), by_year("b")], ignore_index=True)
    assert_same(read(both, experiment_column="Country Name"), PANEL)
    series = read(both.rename(columns=lambda name: name.replace("Indicator", "Series")))
    assert (len(series.nodes), len(series.experiments)) == (4, 1)


GERMAN = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"
HEADS = {
    "names": "Year " + " ".join(calendar.month_name[1:]) + " Annual\n",
    "German": f"Jahr {GERMAN} Mittel\n",
    "numbers": "Index\nYR " + " ".join(map(str, range(1, 13))) + " ANN\n",
    "none": "# an index\n",
    "first and last year": "1998 1999\n",
}


@pytest.mark.parametrize("head", HEADS)
def test_years_by_months(head, write):
    def text(name):
        years = enumerate(MONTHLY[name].to_numpy().reshape(2, 12).tolist(), 1998)
        rows = [" ".join(map(str, [year, *months, 5.5])) + "\n" for year, months in years]
        return HEADS[head] + "".join(rows) + "-99.9\nAn index\n" * (head == "first and last year")

    paths = write({f"index_{name}.txt": text(name) for name in "ab"})
    assert_same(read(paths), MONTHLY)


def test_months_in_any_order_under_a_row_of_units(read_text):
    text = "Jun,May,Apr,Mar,Feb,Jan,Year\n-,-,-,-,-,-,\n6,5,4,3,2,1,2001.0\n1,2,4,8,7,9,2002.0\n"
    (experiment,) = read_text(text).experiments
    assert experiment.times[[1, 6]].tolist() == [31, 365]
    assert experiment.values[:7, 0].tolist() == [1, 2, 3, 4, 5, 6, 9]


def test_years_by_quarters_unless_they_are_questions(read_text):
    text = "year,Q1,Q2,Q3,Q4\n2001,1,4,2,6\n2002,3,5,7,2\n2003,2,2,8,1\n"
    assert read_text(text).experiments[0].times[:5].tolist() == [0, 90, 181, 273, 365]
    assert read_text(text, layout="wide").nodes == ("Q1", "Q2", "Q3", "Q4")


def test_a_variable_called_total_is_no_summary(read_text):
    rows = (f"{n},{t},{t * t + len(n)}\n" for t in range(3) for n in ("part", "total"))
    series = read_text("variable,time,value\n" + "".join(rows))
    assert series.experiments[0].values[-1].tolist() == [8, 9]
