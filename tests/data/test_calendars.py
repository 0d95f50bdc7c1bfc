"""Periods, dates without separators or in several columns, and clocks that mislead."""

import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

MONTHS, QUARTERS = ([0, 31, 62], "days"), ([0, 92, 183], "days")
DAYS, HOURS = ([0, 1, 2], "days"), ([0, 1, 2], "h")


def table(header, times):
    rows = (f"{time},{k * k % 7 + 0.5}\n" for k, time in enumerate(times.split("|")))
    return f"{header},a\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "written", "expected"),
    [
        ("date", "201912|202001|202002", MONTHS),
        ("yyyymm", "201912|202001|202002", MONTHS),
        ("", "201912|202001|202002", MONTHS),
        ("date", "191231|200101|200102", DAYS),
        ("time", "20191231|20200101|20200102", DAYS),
        ("MESS_DATUM", "2019123123|2020010100|2020010101", HOURS),
        ("timestamp", "201912312300|202001010000|202001010100", HOURS),
        ("time", "100001|100002|100003", ([100001, 100002, 100003], "")),
        ("Month", "Dec-19|JAN-20|feb-20", MONTHS),
        ("period", "2019M12|2020M01|2020M02", MONTHS),
        ("Monat", "12/2019|01/2020|02/2020", MONTHS),
        ("month", "December 2019|2020 Jan|Feb 2020", MONTHS),
        ("quarter", "2019Q4|2020-q1|2020 Q2", QUARTERS),
        ("TIME_PERIOD", "Q4 2019|Q1-2020|2Q2020", QUARTERS),
        ("Date", "2019.12|2020.01|2020.02", MONTHS),
        ("year", "2019.1|2019.11|2019.12", ([2019.1, 2019.11, 2019.12], "years")),
        ("date", "Dec2019|Jan2020|Feb2020", MONTHS),
        ("date", "Dec/19|Jan/20|Feb/20", MONTHS),
        ("date", "201912.0|202001.0|202002.0", MONTHS),
        ("ym", "201912|202001|202002", MONTHS),
        ("date", "20194|20201|20202", QUARTERS),
        ("quarter", "2019.4|2020.1|2020.2", QUARTERS),
        ("time", "2019.1|2019.2|2019.4", ([2019.1, 2019.2, 2019.4], "")),
        ("date,time", "2019-12-31,0|2019-12-31,1200|2019-12-31,2400", ([0, 1200, 2400], "")),
        ("date", "2019365|2020001|2020002", DAYS),
        ("Year,DOY,Hour", "2019,365,2330|2020,1,30|2020,1,130", HOURS),
        ("date,time", "2019-12-31,2300|2019-12-31,2400|2020-01-01,100", HOURS),
        ("year,month,decimal date", "2019,12,2019.96|2020,1,2020.04|2020,2,2020.12", MONTHS),
        ("obs_year,obs_month,obs_day", "2019,12,31|2020,1,1|2020,1,2", DAYS),
        ("Year,DoY,Hour", "2019,365,23.5|2020,1,0.5|2020,1,1.5", HOURS),
        ("date,time", "2019-12-31,2330|2020-01-01,0030|2020-01-01,0130", HOURS),
        ("week", "2020-W53|2021-W01|2021-W02", ([0, 7, 14], "days")),
        ("Year,Qtr", "2019,Q4|2020,Q1|2020,Q2", QUARTERS),
        ("month,year", "Dec,2019|Jan,2020|Feb,2020", MONTHS),
        ("year,period", "2019,M12|2020,M01|2020,M02", MONTHS),
        ("Jahr,Monat,Tag", "2019,12,31|2020,1,1|2020,1,2", DAYS),
        ("YEAR,DOY", "2019,365|2020,1|2020,2", DAYS),
        ("#YY,MM,DD,hh,mm", "2019,12,31,23,00|2020,01,01,00,00|2020,01,01,01,00", HOURS),
        ("date,hour", "2019-12-31,23|2019-12-31,24|2020-01-01,1", HOURS),
        ("Datum,Uhrzeit", "31.12.2019,23:00|01.01.2020,00:00|01.01.2020,01:00", HOURS),
        ("year,month,day,time", "2019,12,31,23:00|2020,1,1,0:00|2020,1,1,1:00", HOURS),
        ("recorded", "2019-12-31|2020-01-01|2020-01-02", DAYS),
        ("incubation_time_h", "0|1|2", HOURS),
        ("Time [min:sec]", "58:00|59:30|61:00", ([58, 59.5, 61], "min")),
        ("time_mm_ss", "00:00|00:10|00:30", ([0, 10, 30], "s")),
        ("date", "20191231T2300|20200101T0000|20200101 01:00", HOURS),
        ("date", "Q4-19|Q1-20|Q2-20", QUARTERS),
        ("time", "00:01.5|00:02.0|00:02.5", ([1.5, 2, 2.5], "s")),
        ("time", "23:00:00|1900-01-01|1900-01-01 01:00:00", ([23, 24, 25], "h")),
        ("time", "2021-10-31 02:00 CEST|2021-10-31 02:00 CET|2021-10-31 03:00 CET", HOURS),
    ],
)
def test_calendars(header, written, expected, read_text):
    series = read_text(table(header, written))
    assert (series.nodes, series.time_unit) == (("a",), expected[1])
    assert series.experiments[0].times.tolist() == pytest.approx(expected[0])


def test_a_month_with_a_day_is_not_taken_for_one_with_a_year(read_text):
    with pytest.raises(InputError, match="year in full"):
        read_text(table("date", "Sep-28|Sep-29|Sep-30|Oct-01"))


def test_dates_that_cannot_be_read_are_not_taken_for_samples(read_text):
    with pytest.raises(InputError, match="line 2, column 'date': '98-Oct' is not a time"):
        read_text(table("date", "98-Oct|99-Oct|00-Oct|98-Nov|99-Nov|00-Nov"))


def test_parts_of_a_date_under_other_names(read_text):
    text = table("D,M,Y,H", "31,1,2020,23|1,2,2020,0|1,2,2020,1")
    series = read_text(text, time_column="Y,M,D,H")
    assert (series.nodes, series.experiments[0].times.tolist()) == (("a",), [0, 1, 2])


def test_columns_that_add_up(read_text):
    series = read_text(table("day,hour", "1,0|1,12|2,0"), time_column="day,hour")
    assert series.experiments[0].times.tolist() == [24, 36, 48]


def test_a_minimum_beside_a_date_is_no_time(read_text):
    text = "date,min,max\n2020-01-01,3,9\n2020-01-02,1,7\n2020-01-03,2,8\n2020-01-04,0,5\n"
    assert read_text(text).nodes == ("min", "max")


def test_excel_times_past_a_day(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Time", "a"])
    for row, hours in enumerate([12, 24, 36, 60], 2):
        book.active.append([hours / 24, row * row])
        book.active.cell(row, 1).number_format = "h:mm:ss"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx").experiments[0].times.tolist() == [12, 24, 36, 60]


@pytest.mark.parametrize("zone", ["Europe/London", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize(("minutes", "direction"), [(60, 1), (30, -1)])
def test_a_year_of_local_times_is_evenly_spaced(zone, minutes, direction):
    year = pd.date_range("2022-03-01", "2022-11-20", freq=f"{minutes}min", tz=zone)
    frame = pd.DataFrame({"time": year.tz_localize(None), "a": range(len(year))})
    series = read(frame[::direction].reset_index(drop=True))
    assert (series.experiments[0].times == series.interval * series.experiments[0].values.T).all()
    assert "daylight saving" in series.warnings[0]


@given(
    start=st.dates(datetime.date(1970, 1, 1), datetime.date(2050, 1, 1)),
    form=st.sampled_from(["%Y%m%d", "%Y%m%d%H%M", "%d.%m.%Y", "%d %b %Y", "%b %d %Y", "%d-%b-%y"]),
    gaps=st.lists(st.integers(1, 400), min_size=2, max_size=4),
)
def test_any_dates_keep_their_distances(start, form, gaps):
    days = [sum(gaps[:k]) for k in range(len(gaps) + 1)]
    written = [f"{start + datetime.timedelta(day):{form}}" for day in days]
    series = read(pd.DataFrame({"sampling_date": written, "a": days}))
    assert series.experiments[0].times.tolist() == days


def test_a_missing_year_is_named(read_text):
    with pytest.raises(InputError, match=r"line 3.*the time is missing"):
        read_text("year,month,day,a\n2020,1,1,1\nNA,1,2,3\n2020,1,3,2\n")
