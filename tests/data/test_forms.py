"""One small table in every form that people save it in."""

import gzip

import pytest

from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

PLAIN = "time,a,b\n0,1.5,1200.25\n1,-2.5,7\n2,0.5,\n3,4,9\n"
ROWS = [[0, 1.5, 1200.25], [1, -2.5, 7], [2, 0.5, None], [3, 4, 9]]
BODY = PLAIN.partition("\n")[2]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
LONG = "0,a,1.5\n0,b,1200.25\n1,a,-2.5\n1,b,7\n2,a,0.5\n3,a,4\n3,b,9\n"
ACROSS = "a,1.5,-2.5,0.5,4\nb,1200.25,7,,9\n"


def each_line(template, text=PLAIN):
    return "".join(template.format(line) + "\n" for line in text.splitlines())


FORMS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "# time (h)  a b\n0 1.5 1200.25\n 1  -2.5 7\n2 0.5 NaN\n3 4 9\n",
    "spaces and decimal commas": GERMAN.replace(";\n", ";NA\n").replace(";", " "),
    "semicolons": GERMAN,
    "semicolons under a title": "Run 3, day 2\n" + GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\u202f200"),
    "thousands commas": PLAIN.replace("1200.25", '"1,200.25"'),
    "declared separator": "sep=;\n" + GERMAN,
    "typographic minus": PLAIN.replace("-", "−"),
    "minus as brackets": PLAIN.replace("-2.5", "(2.5)"),
    "minus behind": GERMAN.replace("-2,5", "2,5-"),
    "numbered columns": "time,a,b\n(1),(2),(3)\n" + BODY,
    "total": PLAIN + "Total,3.5,1216.25\n",
    "summaries": PLAIN + ",,\nMean:,0.9,405\nStd. dev.,2.7,688\n",
    "footnotes on numbers": PLAIN.replace("1.5", "1.5 p").replace("9", "9 (e)"),
    "padded": PLAIN.replace(",", " , "),
    "title": "Time course,,\n,,\n" + PLAIN,
    "metadata": "Date,2024-01-31\nTime,12:30\nPlate,1,Temperature,37\n\n" + PLAIN,
    "two header rows": "Time,Genes,\n" + PLAIN,
    "units": "time,a,b\nmin,mM,mM\n" + BODY,
    "comments": "# made by hand\n" + PLAIN.replace("\n2,", "\n# refilled, twice\n2,"),
    "footnote": PLAIN + "\nSource: our lab\n",
    "empty row": PLAIN.replace("\n2,", "\n,,\n2,"),
    "empty columns": each_line(",,{},,"),
    "saved index": ",time,a,b\n0,0,1.5,1200.25\n1,1,-2.5,7\n2,2,0.5,\n3,3,4,9\n",
    "index saved twice": ",Unnamed: 0,time,a,b\n" + each_line("{0[0]},{0[0]},{0}", BODY),
    "row names of R": '"time" "a" "b"\n"1" 0 1.5 1200.25\n"2" 1 -2.5 7\n"3" 2 0.5 NA\n"4" 3 4 9\n',
    "sample names": "sample,time,a,b\n" + each_line("s{0[0]},{0}", BODY),
    "notes": "time,a,b,notes\n0,1.5,1200.25,ok\n1,-2.5,7,ok\n2,0.5,,redo\n3,4,9,redo\n",
    "backwards": "time,a,b\n" + "\n".join(reversed(BODY.splitlines())),
    "shuffled": "time,a,b\n2,0.5,\n0,1.5,1200.25\n3,4,9\n1,-2.5,7\n",
    "time last": "a,b,time\n1.5,1200.25,0\n-2.5,7,1\n0.5,,2\n4,9,3\n",
    "long": "time,variable,value\n" + LONG,
    "long by other names": "Day,Gene,TPM\n" + LONG,
    "long by variable": "time,variable,value\n"
    + "\n".join(sorted(LONG.split(), key=lambda r: r[2])),
    "rows": "time (min),0,1,2,3\n" + ACROSS,
    "rows under gene": "Expression\ngene,0,1,2,3\n" + ACROSS,
    "rows without a corner": ",0,1,2,3\n" + ACROSS,
    "rows as R writes them": "0,1,2,3\n" + ACROSS,
    "rows with durations": "id,0h,1h,2h,3h\n" + ACROSS,
    "rows with labels": "gene,t0,t1,t2,t3\n" + ACROSS,
    "rows under sample names": "sample,p,q,r,s\ntime,0,1,2,3\n" + ACROSS,
    "rows with an experiment": "experiment,gene,0,1,2,3\n" + each_line("x,{}", ACROSS),
    **{
        f"header {name}": PLAIN.replace("time", name)
        for name in ("TIME", "Time (min)", "time_points", "t", "T", "Time [h]", "time_s", "Day")
    },
    **{
        f"missing as {word}": PLAIN.replace("0.5,", f"0.5,{word}")
        for word in ("NA", "n/a", "NaN", "null", "#N/A", "-", ".", "n.d.", "None", "..", ": c")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_plain_table(form, read_text, contents):
    series = read_text(FORMS[form])
    assert series.nodes == ("a", "b")
    assert contents(series) == [ROWS]


REFUSALS = [
    (PLAIN.replace("-2.5", "high"), {}, r"series.csv, line 3, column 'a': 'high' is not a number"),
    (PLAIN.replace("-2.5", "1_0"), {}, "'1_0' is not a number"),
    (PLAIN.replace("-2.5", "10³"), {}, "'10³' is not a number"),
    (PLAIN.replace("-2.5", "#DIV/0!"), {}, "line 3, column 'a'"),
    (PLAIN.replace("-2.5", "-inf"), {}, "line 3, column 'a': '-inf' is infinite"),
    (PLAIN.replace("-2.5", '"2,5"'), {}, "line 3, column 'a'.*--decimal"),
    (PLAIN.replace("-2.5", "2,5"), {}, "line 3: '7' is in column 4, which has no name"),
    (PLAIN.replace("-2.5", '"2.5'), {}, "line 3: a quotation mark"),
    (PLAIN.replace("a,b", "a,a"), {}, "'a' names both number 2 and number 3"),
    (PLAIN.replace("\n1,", "\n,"), {}, "line 3, column 'time': the time is missing"),
    (PLAIN.replace("\n2,", "\nTotal,3,9\n2,"), {}, "line 4, column 'time': 'Total' is not a time"),
    (PLAIN, {"log": True}, "line 3, column 'a': -2.5 has no logarithm"),
    ("time,variable,value\n" + LONG, {"log": True}, r"line 4, column 'value' \('a'\)"),
    (",0,1,2,3\n" + ACROSS.replace("7", "x"), {}, r"line 3 \('b'\), column 3: 'x'"),
    ("time,a,b\n0,1,5%\n1,2,0.06\n2,4,8%\n", {}, "'5%' is not a number"),
    ("time a b\n0 1 2\n1 3\n2 4 5\n", {}, "line 3 has 2 cells"),
    ("time;a\n0;1.234\n1;2.345\n2;3.456\n", {}, "1.234 or 1234. Give --decimal"),
    ("time\ta\n0\t1,234\n1\t2,345\n2\t3,456\n", {}, "1234 or 1.234. Give --decimal"),
    ("a,b\n1,2\n3,5\n2,4\n", {}, "--time-column.*--step"),
    ("T,b\n20,2\n19,5\n21,4\n18,3\n", {}, "--time-column.*--step"),
    ("day,hour,a\n1,0,1\n1,12,2\n2,0,4\n", {}, "'day' or 'hour'"),
    (BODY, {"step": 1}, "line 1: there is no header"),
    ("time,a,b\n", {}, "no data"),
    ("time\na\n", {"step": 1, "layout": "rows"}, "no data"),
    ("time,variable,value\n" + LONG.replace("1,b", "1,"), {}, "line 5.*the name is missing"),
    (PLAIN, {"step": 1e308}, "--step must be"),
    ("", {}, "is empty"),
    ("time,a\n0,1\n1,2\n", {}, "too few"),
    ("time,a,b\n0,1,1\n1,2,2\n2,4,\n", {}, "'b' has too few values"),
    ("time,a\n0,1\n1,1\n2,1\n", {}, "no variable changes"),
    (PLAIN, {"step": 2}, "Drop --step"),
    (PLAIN, {"step": -1}, "--step must be a positive"),
    (PLAIN, {"inputs": "bb"}, "--inputs.*Did you mean 'b'"),
    (PLAIN, {"inputs": "*"}, "No variable is left"),
    (PLAIN, {"ignore": "zz"}, "--ignore.*no column 'zz'"),
    (PLAIN, {"layout": "tall"}, "--layout must be"),
    (PLAIN, {"sheet": "x"}, "--sheet is for workbooks"),
    (PLAIN, {"encoding": "klingon"}, "--encoding"),
    (PLAIN, {"interpolation": "hold"}, "Name them with --inputs"),
    (PLAIN, {"names": ["a", "b"]}, "names= are for arrays"),
    (PLAIN.replace("a,b", "é,ü").encode() + b"\xff", {"encoding": "utf-8"}, "--encoding"),
    (b"PK\x03\x04 broken", {}, "not a readable workbook"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS)
def test_refusals_name_the_place_or_the_option(content, options, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text(content, **options)


@pytest.mark.parametrize(("decimal", "first"), [(".", 1.234), (",", 1234)])
def test_decimal_settles_a_doubtful_mark(decimal, first, read_text):
    series = read_text("time;a\n0;1.234\n1;2.345\n2;3.456\n", decimal=decimal)
    assert series.experiments[0].values[0, 0] == first


def test_damaged_utf8_is_not_read_in_silence(read_text):
    series = read_text(PLAIN.replace("a,b", "é,ü").encode() + b"\xff")
    assert "is not UTF-8" in series.warnings[0] and "--encoding" in series.warnings[0]


def test_a_code_page_is_reported_and_can_be_chosen(read_text):
    guessed = read_text(PLAIN.replace("a,", "Gène,").encode("cp1252"))
    assert guessed.nodes[0] == "Gène" and "--encoding" in guessed.warnings[0]
    chosen = read_text(PLAIN.replace("a,", "ген,").encode("cp1251"), encoding="cp1251")
    assert chosen.nodes[0] == "ген" and not chosen.warnings


@pytest.mark.parametrize("name", ["T", "t", "run", "exp", "x", "index", "NA", "id", "7", "min"])
def test_variables_may_have_suggestive_names(name, read_text, contents):
    for text in (PLAIN.replace("a,", f"{name},"), ",0,1,2,3\n" + ACROSS.replace("a,", f"{name},")):
        series = read_text(text, layout="rows" if name == "7" and text[0] == "," else None)
        assert (series.nodes, contents(series)) == ((name, "b"), [ROWS])


def test_options_name_what_cannot_be_detected(read_text, contents):
    assert contents(read_text(PLAIN.replace("time", "age"), time_column="Age")) == [ROWS]
    assert contents(read_text("time,what,much\n" + LONG, layout="long")) == [ROWS]
    assert contents(read_text("gene,p,q,r,s\n" + ACROSS, layout="rows", step=1)) == [ROWS]
    assert read_text(PLAIN, ignore="a").nodes == ("b",)
    assert read_text("time,variable,value\n" + LONG, ignore="a").nodes == ("b",)


def test_with_step_an_empty_row_keeps_its_place_in_time(read_text, contents):
    series = read_text("a,b\n1,2\n,\n3,5\n2,4\n", step=0.5)
    assert contents(series) == [[[0, 1, 2], [0.5, None, None], [1, 3, 5], [1.5, 2, 4]]]


def test_a_title_with_commas_is_no_header(read_text):
    assert read_text("Mice, fed, day 2, cage 1\na,b\n1,2\n2,5\n4,1\n", step=1).nodes == ("a", "b")


def test_a_column_of_names_does_not_make_a_table_long(read_text):
    assert read_text("time,x,y,name\n0,1,2,Rex\n1,2,1,Rex\n2,4,7,Rex\n").nodes == ("x", "y")


def test_workbooks(tmp_path, contents):
    import openpyxl

    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in [["A title"], [], [None, "Time", "a", "b"], *([None, *row] for row in ROWS)]:
        book.active.append(row)
    book.active["C4"] = "1,5"
    book.active["D6"] = "#DIV/0!"
    book.create_sheet("Read me").append(["Measured in", 2024])
    book.save(path)
    assert contents(read(path)) == [ROWS]
    assert "D6" in read(path).warnings[0]
    book.copy_worksheet(book.active).title = "second"
    book.save(path)
    with pytest.raises(InputError, match=r"'Sheet', 'second'.*--sheet"):
        read(path)
    assert contents(read(path, sheet="second")) == [ROWS]
    assert [e.name for e in read(path, sheet="*").experiments] == ["Sheet", "second"]


def test_unreadable_paths(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


def test_limits_state_the_memory(tmp_path, read_text):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_000)
    with pytest.raises(InputError, match=r"100 MB.*3.0 GB"):
        read(tmp_path / "huge.csv")
    with pytest.raises(InputError, match=r"10,001 variables.*0.8 GB"):
        read_text("time,0,1,2\n" + "".join(f"g{i},1,2,3\n" for i in range(10_000 + 1)))


def test_the_one_variable_of_a_long_table_may_be_spelled_like_a_missing_value(read_text):
    assert read_text("time,variable,value\n0,NA,1\n1,NA,3\n2,NA,2\n").nodes == ("NA",)
