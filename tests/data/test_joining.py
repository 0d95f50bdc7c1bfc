"""Series that arrive apart, in several files or stacked in one, become one experiment."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

NORTH, SOUTH = {1: 1.5, 2: 2.5, 3: 0.5, 4: 4.5}, {2: 7.5, 3: 9.5, 4: 8.5, 5: 6.5}
JOINED = [[[day - 1, NORTH.get(day), SOUTH.get(day)] for day in range(1, 6)]]


def rows(template, values, key=""):
    return "".join(template.format(d=d, t=d - 1, v=v, k=key) + "\n" for d, v in values.items())


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,{}", "2019-06-0{d},{v}"),
        ("date,flow", "2019-06-0{d},{v}"),
        ("time,Value", "{t},{v}"),
        ("time,flow", "{t},{v}"),
        ("station,date,flow,quality", "{k},2019-06-0{d},{v},ok"),
    ],
)
def test_a_file_per_variable_or_station(header, row, write, contents):
    own = {"north": NORTH, "south": SOUTH}
    paths = write(
        {f"river_{k}_daily.csv": f"{header.format(k)}\n{rows(row, own[k], ord(k[0]))}" for k in own}
    )
    series = read(paths)
    assert (series.nodes, contents(series)) == (("north", "south"), JOINED)
    assert len(read(paths, join="none").experiments) == 2


def test_units_are_converted_before_joining(write, contents):
    a, b = "time (h),a\n0,1\n0.1,2\n0.3,4\n", "time (min),b\n0,3\n6,5\n18,9\n"
    assert contents(read(write({"p": a, "q": b}))) == [[[0, 1, 3], [0.1, 2, 5], [0.3, 4, 9]]]


def test_experiments_within_the_files_are_paired(write, contents):
    body = "p,0,{0}\np,1,2{0}\nq,0,3{0}\nq,1,4{0}\n"
    texts = {n: f"experiment,time,{n}\n{body.format(k)}" for k, n in enumerate("ab")}
    assert contents(read(write(texts))) == [[[0, 0, 1], [1, 20, 21]], [[0, 30, 31], [1, 40, 41]]]


def test_files_with_several_variables_in_common_are_joined_only_if_told(write):
    texts = {k: "date,a,b\n" + rows("2019-06-0{d},{v},{d}.{k}", NORTH, ord(k)) for k in "pq"}
    assert read(write(texts)).nodes == ("a", "b")
    assert read(write(texts), join="time").nodes == ("p/a", "p/b", "q/a", "q/b")


def test_variables_never_seen_together_are_refused(write):
    paths = write(
        {
            "p": "date,a\n" + rows("2019-06-0{d},{v}", NORTH),
            "q": "date,b\n" + rows("2020-06-0{d},{v}", SOUTH),
        }
    )
    with pytest.raises(InputError, match=r"never observed together.*--join none"):
        read(paths)


def test_one_variable_in_replicates_is_pointed_out(write):
    paths = write({f"rep{k}": "time,a\n" + rows("{t},{v}{k}", NORTH, k) for k in (1, 2)})
    assert "--join time" in read(paths).warnings[0]
    assert read(paths, join="time").nodes == ("rep1", "rep2")


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("date,series_id,value", "2019-06-0{d},s{k},{v}", {}),
        ("series,time,value", "s{k},{t},{v}", {}),
        ("unique_id,ds,y", "s{k},2019-06-0{d},{v}", {}),
        ("site_no,date,flow", "{k},2019-06-0{d},{v}", {}),
        ("station,time,flow", "{k},{t},{v}", {}),
        ("Pegel,Datum,Abfluss", "{k},2019-06-0{d},{v}", {}),
        ("agency,gauge_id,town,lat,date,flow,code", "X,{k},t{k},4.{k},2019-06-0{d},{v},c{d}", {}),
        ("series_id,date,value,footnotes", "s{k},2019-06-0{d},{v},", {}),
        ("monitor,time,value", "{k},{t},{v}", {}),
        ("plot,time,height", "{k},{t},{v}", {"layout": "long"}),
        ("subject,time,height", "{k},{t},{v}", {"layout": "long"}),
    ],
)
def test_long_tables_by_series_or_site(header, row, options, read_text, contents):
    series = read_text(f"{header}\n{rows(row, NORTH, 31)}{rows(row, SOUTH, 57)}", **options)
    assert ([name[-2:] for name in series.nodes], contents(series)) == (["31", "57"], JOINED)


def test_a_site_that_was_taken_for_a_variable_is_pointed_out(read_text):
    row = "{k},{t},{v}"
    series = read_text(f"plot,time,height\n{rows(row, NORTH, 31)}{rows(row, SOUTH, 57)}")
    assert "--layout long" in series.warnings[-1]


def test_sites_with_several_variables_must_be_settled(read_text):
    row = "{k},2019-06-0{d},{v},{v}1"
    text = f"site,date,a,b\n{rows(row, NORTH, 31)}{rows(row, SOUTH, 57)}"
    with pytest.raises(InputError, match="--experiment-column"):
        read_text(text)
    assert [e.name for e in read_text(text, experiment_column="site").experiments] == ["31", "57"]


@given(st.lists(st.sets(st.integers(2, 27), min_size=1), min_size=2, max_size=4))
def test_any_days_are_aligned(contents, schedules):
    import pandas as pd

    days = [sorted({1, 28, *own}) for own in schedules]
    frames = [
        pd.DataFrame({"date": [f"2021-02-{d:02}" for d in own], f"v{k}": [d + k for d in own]})
        for k, own in enumerate(days)
    ]
    expected = [
        [d - 1, *(d + k if d in own else None for k, own in enumerate(days))]
        for d in sorted(set().union(*days))
    ]
    assert contents(read(frames)) == [expected]


def test_a_row_without_data_does_not_hide_numeric_sites(read_text, contents):
    body = rows("{k},2019-06-0{d},{v}", NORTH, 41) + rows("{k},2019-06-0{d},{v}", SOUTH, 42)
    series = read_text("site,date,flow\n,,-\n" + body)
    assert (series.nodes, contents(series)) == (("41", "42"), JOINED)


@pytest.mark.parametrize(("month", "is_warned"), [(6, True), (7, False)])
def test_files_whose_dates_overlap_may_be_stations(month, is_warned, write):
    texts = {
        "north.csv": "date,flow,level\n" + rows("2019-06-0{d},{v},{v}1", NORTH),
        "south.csv": "date,flow,level\n" + rows("2019-0{k}-0{d},{v},{v}1", SOUTH, month),
    }
    series = read(write(texts))
    assert len(series.experiments) == 2
    assert any("--join time" in warning for warning in series.warnings) == is_warned


@pytest.mark.parametrize("name", ["pump", "tag"])
@pytest.mark.parametrize("divider", ["", "\n"])
def test_a_switch_in_repeated_runs_is_no_site(name, divider, read_text):
    runs = [
        "".join(f"2019-06-0{d + 1},{on},{d * d % 7}.{k}\n" for d, on in enumerate(switch))
        for k, switch in enumerate(["001101", "011000", "100110"])
    ]
    series = read_text(f"date,{name},flow\n" + divider.join(runs))
    assert (series.nodes, len(series.experiments)) == ((name, "flow"), 3)


def test_numbered_sensors_with_their_own_times_may_be_a_variable(read_text):
    body = [f"2019-06-0{d + 1},{k},{d * d % 7}.5" for d, k in enumerate("78877878")]
    text = "\n".join(["date,sensor,flow", *body])
    series = read_text(text)
    assert series.nodes == ("7", "8") and "--layout wide" in series.warnings[0]
    text = "\n".join(["date,sensor,flow,level", *(f"{row},{row[-3:]}1" for row in body)])
    with pytest.raises(InputError, match="--layout wide"):
        read_text(text)
    assert read_text(text, layout="wide").nodes == ("sensor", "flow", "level")
