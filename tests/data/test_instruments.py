"""What loggers, plate readers and agencies put around their numbers."""

import numpy as np
import pandas as pd
import pytest

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

ROWS = [[0, 1.5, 7.25], [1, 2.5, 9.5], [2, 0.5, 8.5], [3, 4.5, 6.5], [4, 3.5, 5.5]]


def body(template):
    return "".join(template.format(t=t, n=t + 1, a=a, b=b) + "\n" for t, a, b in ROWS)


DATED = body("2017-05-0{n},{a},{b}")
FORMS = {
    "numbers in a preamble": "Lat,48.1,Lon,11.5\nHeight,520,Area,31\nDatum,a,b\n" + DATED,
    "preamble over an unlisted name": "Site,Lake,Town\nX,12,13\n\nwhen,a,b\n" + DATED,
    "long preamble": "Some remark, or other\n" * 400 + "t;a;b\n" + body("{t};{a};{b}"),
    "logger": '"TOA5","hut","CR6","1234","v1"\nTIMESTAMP,RECORD,a,b\nTS,RN,mV,degC\n,,Smp,Avg\n'
    + body("2017-05-0{n} 00:00:00,70{n},{a},{b}"),
    "column formats": "# note\nsite_no\tdatetime\ta\ta_cd\tb\n15s\t20d\t14n\t10s\t14n\n"
    + body("01\t2017-05-0{n}\t{a}\t{b}e\t{b}"),
    "formats and a closing delimiter": "datetime,a,b,\n20d,14n,14n,\n"
    + body("2017-05-0{n},{a},{b},"),
    "units after a blank line": "time,a,b\n\ns,V,V\n" + body("{t},{a},{b}"),
    "units that name a time": "Laufzeit,a,b\nmin,mV,°C\n" + body("{t},{a},{b}"),
    "units of a split date": "#YY MM DD hh a b\n#yr mo dy hr m/s hPa\n"
    + body("2017 05 01 0{t} {a} {b}"),
    "no time of day": "YYYY-MM-DD,hh:mm,a,b\n" + body("2017-05-0{n},--:--,{a},{b}"),
    "units in cells": "time,a,b\n" + body("{t},{a} m,{b} m³/s"),
    "units without spaces": "time,a,b\n" + body("{t},{a}°C,{b}V"),
    "units and decimal commas": "time;a;b\n" + body("{t};{a} %;{b} hPa").replace(".", ","),
    "per cent and two words": "time,a,b\n" + body("{t},{a}%,{b} m s-1"),
    "counter called #": "time,#,a,b\n" + body("{t},1{n},{a},{b}"),
    "padding with question marks": "time,a,b\n" + body("{t},{a},{b}") + "0,???,???\n",
    "counter first": "Messung,time,a,b\n" + body("{n},{t},{a},{b}"),
    "counter last": "time,a,b,Scan No.\n" + body("{t},{a},{b},1{n}"),
    "padding": "time,a,b\n" + body("{t},{a},{b}") + "0,,\n",
    "padding with zeros": "time,a,b\n" + body("{t},{a},{b}") + "0,0,0\n" * 3,
    "levels": "Price,Open,Open\nTicker,a,b\nDate,,\n" + DATED,
    "level below": ",a,b\n,Close,Close\nDate,,\n" + DATED,
    "merged level": ",Flow,\nDate,a,b\n" + DATED,
    "parts beside the date": "date,year,month,a,b\n" + body("2017-05-0{n},2017,5,{a},{b}"),
    "start and end": "TIMESTAMP_START,TIMESTAMP_END,a,b\n"
    + body("2017050{n}0000,2017050{n}2359,{a},{b}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_plain_table(form, read_text, contents):
    series = read_text(FORMS[form])
    assert (series.nodes, contents(series)) == (("a", "b"), [ROWS])


def test_a_column_that_may_count_rows_is_pointed_out(read_text):
    series = read_text("time,a,tally\n" + "".join(f"{k},{k % 3},{k + 7}\n" for k in range(12)))
    assert series.nodes == ("a", "tally") and "'tally' only counts rows" in series.warnings[0]


def test_units_in_a_column_must_agree(read_text):
    with pytest.raises(InputError, match=r"line 3, column 'a': '2 V' is not in 'mV'"):
        read_text("time,a\n0,1 mV\n1,2 V\n2,4 mV\n")


def test_levels_that_both_vary_name_the_columns_together(read_text):
    text = "Price,Low,Low,Top,Top\nTicker,a,b,a,b\nDate,,,,\n" + body("{t},{a},{b},{a}1,{b}1")
    assert read_text(text).nodes == ("Low/a", "Low/b", "Top/a", "Top/b")
    columns = pd.MultiIndex.from_product([["Close"], ["a", "b"]])
    frame = pd.DataFrame(np.array(ROWS)[:, 1:], pd.date_range("2020", periods=5), columns)
    assert read(frame).nodes == ("a", "b")


def test_a_level_of_replicates_marks_experiments(read_text, contents):
    series = read_text("Time,a,,b,\n,rep1,rep2,rep1,rep2\n" + body("{t},{a},{b},{b},{a}"))
    assert (series.nodes, contents(series)) == (("a", "b"), [ROWS, [[t, b, a] for t, a, b in ROWS]])


@pytest.mark.parametrize(
    ("titles", "wells", "options"),
    [
        (["600", "485,528"], ["B2", "B3"], {}),
        (["Absorbance", "mCherry"], ["wt", "ko"], {}),
        (["size", "glow"], ["wt", "ko"], {"layout": "blocks"}),
    ],
)
def test_blocks_are_channels(titles, wells, options, read_text, contents):
    header = "\t".join(["Time", *wells]) + "\n"
    text = f"Reader 5\n\n{titles[0]}\n{header}" + body("{t}\t{a}\t{b}") + "0\t\t\n"
    series = read_text(f"{text}\n{titles[1]}\n\n{header}" + body("{t}\t{b}\t{a}"), **options)
    assert (list(series.nodes), [e.name for e in series.experiments]) == (titles, wells)
    assert contents(series) == [ROWS, [[t, b, a] for t, a, b in ROWS]]


def test_blocks_with_wells_in_rows_and_a_temperature(read_text, contents):
    block = "{}\nCycle Nr.,1,2,3\nTime [s],0,5,10\nTemp. [°C],30,31,29\nA1,{}\nA2,{}\n\n"
    series = read_text(block.format("OD", "1,2,4", "3,5,9") + block.format("YFP", "7,6,8", "2,0,1"))
    assert series.nodes == ("OD", "YFP")
    assert contents(series)[1] == [[0, 3, 2], [5, 5, 0], [10, 9, 1]]


def test_a_whole_block_can_be_ignored(read_text):
    block = "time,A1,A2\n" + body("{t},{a},{b}")
    assert read_text(f"OD\n{block}\nGFP\n{block}", ignore="OD").nodes == ("GFP",)
    with pytest.raises(InputError, match="leaves no variable"):
        read_text(f"OD\n{block}\nGFP\n{block}", ignore="OD,GFP")


def test_a_block_whose_title_is_invisible_is_refused(read_text):
    with pytest.raises(InputError, match="needs a title"):
        read_text("\0\ntime,A1,A2\n" + body("{t},{a},{b}"), layout="blocks")


def test_titled_experiments_stay_experiments(read_text):
    block = "time,G1,G2\n" + body("{t},{a},{b}")
    series = read_text(f"Control\n{block}\nHeated\n{block}")
    assert series.nodes == ("G1", "G2") and "--layout blocks" in series.warnings[0]


@pytest.mark.parametrize("names", [("a ", "b "), ("C1 ", "C2 "), ("", "")])
def test_rows_without_a_header(names, read_text, contents):
    text = f"{names[0]}1.5 2.5 0.5 4.5 3.5\n{names[1]}7.25 9.5 8.5 6.5 5.5\n"
    assert contents(read_text(text, layout="rows", step=1)) == [ROWS]
    with pytest.raises(InputError, match="--layout rows and --step"):
        read_text(text)


@pytest.mark.parametrize(
    "code", [-7999, -9999, -999.9, -99, 999, 9999.9, 99999, -32768, 9.97e36, -3.4e38, 1e20]
)
def test_codes_for_missing_become_missing(code, read_text, contents):
    text = "time,a,b\n" + body("{t},{a},{b}").replace("2.5", str(code))
    series = read_text(text)
    assert contents(series)[0][1] == [1, None, 9.5] and "--missing none" in series.warnings[0]
    kept = read_text(text, missing="none")
    assert contents(kept)[0][1] == contents(read(kept))[0][1] == [1, code, 9.5]


@pytest.mark.parametrize("code", [99, -1, -9.9, -55555, 1e9])
def test_doubtful_codes_are_pointed_out_with_their_remedy(code, read_text, contents):
    text = "time,a,b\n" + body("{t},{a},{b}").replace("2.5", str(code))
    advice = read_text(text).warnings[0].partition("--missing=")[2].rstrip(".")
    assert contents(read_text(text, missing=advice))[0][1] == [1, None, 9.5]


def test_a_code_is_judged_by_the_other_values(read_text, contents):
    series = read_text("time,hPa,flow\n0,1003,20\n1,999,-9999\n2,997,90000\n3,1001,400\n")
    assert contents(series)[0][1] == [1, 999, None] and len(series.warnings) == 1


@pytest.mark.parametrize("codes", [(-777.7,), (-9.99,), (-9999, -5555), (-9999, -1)])
def test_no_code_passes_in_silence_or_hides_another(codes, read_text):
    values = [1.5, 2.5, *codes, 0.5, 4.5, 3.5]
    series = read_text("time,a\n" + "".join(f"{t},{v}\n" for t, v in enumerate(values)))
    assert all(f"holds {code:g}," in " ".join(series.warnings) for code in codes)
    assert series.experiments[0].measured.tolist() == [value != -9999 for value in values]
