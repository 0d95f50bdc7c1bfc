"""Tables as panel studies, loggers and plate readers save them."""

import io
import re
from pathlib import Path

import pandas as pd
import pytest

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

ONE = [[0, 1.5, 7.25], [1, 2.5, 5.25], [2, 4.5, 6.25], [3, 3.5, 9.25], [4, 0.5, 8.25]]
TWO = [[0, 6.5, 2.25], [1, 8.5, 1.25], [2, 7.5, 3.25], [3, 9.5, 0.25], [4, 5.5, 4.25]]
SPELLINGS = {
    "commas": lambda text: text.encode(),
    "semicolons": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).encode(),
    "tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
}


def lines(form, rows=ONE, **more):
    return "".join(form.format(t=t, a=a, b=b, row=t + 1, **more) + "\n" for t, a, b in rows)


def people(form):
    return lines(form, ONE, id=17, age=34) + lines(form, TWO, id=4, age=52)


def across(rows, *columns):
    return ",".join(str(row[k]) for k in columns for row in rows)


SINGLE = {
    "row names": "time,a,b\n" + lines('"{row}",{t},{a},{b}'),
    "row names of a subset": "time,a,b\n" + lines('"{row}0",{t},{a},{b}'),
    "settings": "Time,a,b\n" + lines("{t},{a},{b}") + "\nGain,50\nExcitation,485,nm\nLid,on\n",
    "many settings": "Time,a,b\n"
    + lines("{t},{a},{b}")
    + "\n"
    + "".join(f"Setting {name}: as usual\n" for name in "ABCDEFGHIJKLMN"),
    "settings at once": "Time,a,b\n" + lines("{t},{a},{b}") + "Ended:,09:14,\nFlashes,25,\n",
    "no header": lines("a,{t},{a}") + lines("b,{t},{b}"),
    "no header, time first": lines("2024-03-0{row},a,{a}\n2024-03-0{row},b,{b}"),
    "no header, flags": lines("a,2024-03-0{row},{a},Good") + lines("b,2024-03-0{row},{b},Good"),
    "names last": f"0,1,2,3,4,symbol\n{across(ONE, 1)},a\n{across(ONE, 2)},b\n",
    "names last, no corner": f"0h,1h,2h,3h,4h,\n{across(ONE, 1)},a\n{across(ONE, 2)},b\n",
    "equal clocks": "Time,a,Time,b\n" + lines("{t},{a},{t},{b}"),
}
PANELS = {
    "a known ID": "Respondent_no,time,a,b\n" + people("{id},{t},{a},{b}"),
    "an unknown ID": "time,a,b,who\n" + people("{t},{a},{b},{id}"),
    "covariates": "age,userID,time,a,b\n" + people("{age},{id},{t},{a},{b}"),
    "an ID in turns": "time,clientid,a,b\n"
    + "".join(sorted(people("{t},{id},{a},{b}").splitlines(True), key=lambda row: row[0])),
    "own times": "household_id,date,a,b\n" + people("{id},20{age}-03-0{row},{a},{b}"),
    "a condition": "analyte,Treatment_ID,y,time\n" + people("a,t{id},{a},{t}\nb,t{id},{b},{t}"),
    **{
        f"waves as {form}": ",".join(
            ["participant,age", *(form.format(v=v, t=t) for v in "ab" for t in range(5))]
        )
        + f"\nP17,34,{across(ONE, 1, 2)}\nP4,52,{across(TWO, 1, 2)}\n"
        for form in ("{v}_t{t}", "{v}.{t}", "W{t}_{v}", "{v}{t}", "{v} wave {t}", "{v}_day{t}")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", SINGLE)
def test_one_recording(kind, spelling, read_text, contents):
    series = read_text(SPELLINGS[spelling](SINGLE[kind]))
    assert (series.nodes, contents(series)) == (("a", "b"), [ONE])


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", PANELS)
def test_two_people(kind, spelling, read_text, contents):
    series = read_text(SPELLINGS[spelling](PANELS[kind]))
    assert (series.nodes, contents(series)) == (("a", "b"), [ONE, TWO])
    assert [e.name.lstrip("Pt") for e in series.experiments] == ["17", "4"]


def test_a_covariate_is_named_and_may_be_an_input(read_text):
    series = read_text(PANELS["covariates"])
    assert "constant within each experiment" in series.warnings[-1] and series.left_out == ("age",)
    assert "Give inputs= to read()" in read(series, inputs="age").warnings[-1]
    kept = read_text(PANELS["covariates"], inputs="age")
    assert [e.inputs[0, 0] for e in kept.experiments] == [34, 52]


@pytest.mark.parametrize("parts", ["dayno,prompt", "prompt,dayno"])
def test_days_and_beeps(parts, read_text, contents):
    series = read_text("dayno,prompt,a,b\n" + people("{id},{t},{a},{b}"), time_column=parts)
    assert (series.nodes, contents(series)) == (("a", "b"), [ONE, TWO])


def test_a_beep_is_never_a_node(read_text, contents):
    assert contents(read_text("day,beep,a,b\n" + people("{id},{t},{a},{b}"))) == [ONE, TWO]
    with pytest.raises(InputError, match="--time-column day,nth"):
        read_text("day,nth,a,b\n" + people("{id},{t},{a},{b}"))


def test_a_day_and_a_clock_add_up(read_text):
    series = read_text("day,time,a\n1,09:00,1\n1,21:00,3\n2,09:00,2\n", time_column="day,time")
    assert (series.experiments[0].times.tolist(), series.time_unit) == ([33, 45, 57], "h")


def test_an_unknown_second_key_is_asked_about(read_text, contents):
    text = "what,regime,value,time\n" + people("a,r{id},{a},{t}\nb,r{id},{b},{t}")
    with pytest.raises(InputError, match=r"'regime'.*--experiment-column"):
        read_text(text)
    assert contents(read_text(text, experiment_column="regime")) == [ONE, TWO]


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Time,a,Time.1,b", (0, 1, 2, 3)),
        ("t_a,a,t_b,b", (0, 1, 2, 3)),
        ("a,a time,b,b time", (1, 0, 3, 2)),
        ("time_a,time_b,a,b", (0, 2, 1, 3)),
        ("DA:a,DA:b,DV:a,DV:b", (0, 2, 1, 3)),
    ],
)
def test_a_time_for_each_signal(header, order, read_text, contents):
    rows = [["0", "1", "0", "5"], ["1", "2", "2", "7"], ["2", "4", "3", "6"], ["3", "3", "", ""]]
    series = read_text("\n".join([header, *(",".join(row[k] for k in order) for row in rows)]))
    expected = [[0, 1, 5], [1, 2, None], [2, 4, 7], [3, 3, 6]]
    assert (series.nodes, contents(series)) == (("a", "b"), [expected])


def test_a_measured_time_is_no_clock(read_text):
    series = read_text("time,a,reaction_time,b\n" + lines("{t},{a},{row}.5,{b}"))
    assert series.nodes == ("a", "reaction_time", "b")


def test_midas(read_text, contents):
    text = "TR:x:CellLine,TR:egf,DA:ALL,DV:a,DV:b\n" + people("1,{id},{t},{a},{b}")
    series = read_text(text, inputs="egf")
    assert (series.nodes, contents(series)) == (("a", "b"), [ONE, TWO])
    assert [(e.name, e.inputs[0, 0]) for e in series.experiments] == [("tr17", 17), ("tr4", 4)]


@pytest.mark.parametrize(
    ("header", "good", "bad", "expected"),
    [
        ("time,a,b,Status", "{a},{b},OK", "0,0,Comm Failure", [None, None]),
        ("time,a,a_flag,b", "{a},,{b}", "0,invalid,1", [None, 1]),
        ("time,a,Quality,b,Quality", "{a},Good,{b},Good", "1,Good,0,BadNoData", [1, None]),
        ("time,a,b,OPC quality", "{a},{b},192", "0,0,24", [None, None]),
        ("time,a,b", "{a},{b}", "OVER,1", [None, 1]),
        ("time,a,b", "{a},{b}", "1,<LOD", [1, None]),
    ],
)
def test_marked_cells_are_missing(header, good, bad, expected, read_text, contents):
    series = read_text(f"{header}\n{lines('{t},' + good)}5,{bad}\n")
    assert (series.nodes, contents(series)) == (("a", "b"), [[*ONE, [5, *expected]]])
    assert "taken as missing" in series.warnings[0]


def test_flags_in_a_long_table(read_text, contents):
    text = "tag,time,value,qc\n" + lines("a,{t},{a},good\nb,{t},{b},good") + "a,5,1,good\nb,5,0,BAD"
    assert contents(read_text(text)) == [[*ONE, [5, 1, None]]]
    assert contents(read_text(text, ignore="qc")) == [[*ONE, [5, 1, 0]]]


@pytest.mark.parametrize("codes", ["<0,5,lost", "< 0.5,LOST,-9", ["<0,5", "lost"]])
def test_words_for_missing(codes, read_text, contents):
    text = SPELLINGS["semicolons"]("time,a,b\n" + lines("{t},{a},{b}") + "5,<0.5,5\n6,0,lost")
    assert contents(read_text(text, missing=codes)) == [[*ONE, [5, None, 5], [6, 0, None]]]
    with pytest.raises(InputError, match=r"'<0,5' is not a number.*--missing"):
        read_text(text)


def test_a_switch_has_no_code_for_missing(read_text):
    assert not read_text("time,a,on\n" + lines("{t},{a},1") + "5,1,0\n").warnings


def workbook(titles):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for k, title in enumerate(titles, 1):
            rows = [[one[0], one[k], two[k]] for one, two in zip(ONE, TWO, strict=True)]
            frame = pd.DataFrame(rows, columns=["Time", "B2", "B3"])
            frame.to_excel(writer, sheet_name=title, index=False)
    return file.getvalue()


def test_a_sheet_for_each_channel(read_text, contents):
    series = read_text(workbook(["Absorbance", "mScarlet"]))
    assert (series.nodes, contents(series)) == (("Absorbance", "mScarlet"), [ONE, TWO])
    with pytest.raises(InputError, match="--layout blocks if each is a variable"):
        read_text(workbook("xy"))
    assert contents(read_text(workbook("xy"), layout="blocks")) == [ONE, TWO]
    assert read_text(workbook("xy"), sheet="*").nodes == ("B2", "B3")


def test_shared_panels_equal_their_clean_twins(shared_data, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.chdir(shared_data / "panels")
    cases = [line.split("\t") for line in Path("INDEX.tsv").read_text().splitlines()[1:]]
    assert cases
    for case, file, flags in cases:
        options = dict(re.findall(r"--(\w+) (\S+)", flags.replace("time-", "time_")))
        options |= {"step": float(options["step"])} if "step" in options else {}
        clean = pd.read_csv(f"{case}.clean.csv", dtype={"experiment": str})
        pd.testing.assert_frame_equal(read(file, **options).to_frame(), clean, False, obj=case)


def test_a_measurement_that_is_named_like_a_person_stays(read_text):
    text = "time,a,user\n" + "".join(f"{t},{t * t % 7}.5,{t % 3}\n" for t in range(12))
    assert read_text(text).nodes == ("a", "user")


def test_naming_a_word_leaves_the_usual_codes_in_force(read_text, contents):
    text = "time,a,b\n" + lines("{t},{a},{b}") + "5,-9999,1\n6,1,lost"
    assert contents(read_text(text, missing="lost")) == [[*ONE, [5, None, 1], [6, 1, None]]]
