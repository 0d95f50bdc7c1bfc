import pytest

from sdenet_jax.errors import InputError


def table(times, header="time"):
    return f"{header}\ta\n" + "".join(f"{t}\t{i}\n" for i, t in enumerate(times.split("|")))


@pytest.mark.parametrize(
    ("written", "expected", "unit"),
    [
        ("0|0,5|1,5", [0, 0.5, 1.5], ""),
        ("0|30 min|1.5 h", [0, 30, 90], "min"),
        ("-1h|1h30m|2 hours", [-60, 90, 120], "min"),
        ("day 1|day 2|day 10", [1, 2, 10], "days"),
        ("0:00:00|0:05:00|25:00:00", [0, 1 / 12, 25], "h"),
        ("11:30 AM|12:00 PM|12:30 PM", [690, 720, 750], "min"),
        ("0 days 00:00:00|1 days 00:00:00|2 days 12:00:00", [0, 1, 2.5], "days"),
        ("PT0S|PT5M|PT1H", [0, 5, 60], "min"),
        ("2024-02-28|2024-02-29|2024-03-02", [0, 1, 3], "days"),
        ("2024-01|2024-02|2024-03", [0, 31, 60], "days"),
        ("28/02/2024|29/02/2024|02/03/2024", [0, 1, 3], "days"),
        ("2/28/24|2/29/24|3/2/24", [0, 1, 3], "days"),
        ("01.02.2024|02.02.2024|04.02.2024", [0, 1, 3], "days"),
        ("28 Feb 2024|Feb 29, 2024|2-Mar-24", [0, 1, 3], "days"),
        ("1/31/2024 11:00 PM|2/1/2024 12:00 AM|2/1/2024 2:00 AM", [0, 1, 3], "h"),
        ("2024-03-31T01:00+01:00|2024-03-31T03:00+02:00|2024-03-31T03:00Z", [0, 1, 3], "h"),
    ],
)
def test_times(written, expected, unit, read_text):
    series = read_text(table(written))
    assert series.experiments[0].times.tolist() == pytest.approx(expected)
    assert series.time_unit == unit


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("01/02/2024|02/02/2024|03/02/2024", "01 February 2024 or 02 January 2024.*--date-order"),
        ("13/01/2024|01/14/2024|15/01/2024", "line 3.*not a date like the others"),
        ("2024-01-01|2024-01-02|7", "line 4.*not a date"),
        ("2024-01-01 00:00Z|2024-01-02 00:00|2024-01-03 00:00Z", "line 3.*time zone"),
        ("5|10 min|1 h", "line 2.*unit"),
        ("22:00|23:00|00:00|01:00", "line 4.*midnight"),
        ("58:00|59:00|1:00:00", "h:mm:ss"),
    ],
)
def test_doubtful_times_are_refused(written, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text(table(written))


@pytest.mark.parametrize(("order", "expected"), [("dmy", [0, 1, 2]), ("mdy", [0, 31, 60])])
def test_date_order(order, expected, read_text):
    series = read_text(table("01/02/2024|02/02/2024|03/02/2024"), date_order=order)
    assert series.experiments[0].times.tolist() == expected


@pytest.mark.parametrize("written", ["20240131|20240201|20240202", "45322|45323|45324"])
def test_dates_that_look_like_numbers(written, read_text):
    series = read_text(table(written, header="date"))
    assert series.time_unit == "days"
    assert series.experiments[0].times.tolist() == [0, 1, 2]


def test_a_date_and_a_time_of_day_are_joined(read_text):
    series = read_text("Date,Time,a\n2024-01-01,23:00,1\n2024-01-02,0:00,2\n2024-01-02,2:00,4\n")
    assert series.experiments[0].times.tolist() == [0, 1, 3]
