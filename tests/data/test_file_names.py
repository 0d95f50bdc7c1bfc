"""What is read travels into results that people pass on, so it names no folder."""

import zipfile

import pytest

from sdenet_jax.data.read import read

# Each draws warnings: a code page, a remark, a column of words and a short row.
WIDE = "time,a,b,é\n0,1,7,p\n# refilled\n1,3,5,q\n2,2,6,r\n3,5,4\n"
SINGLE = "date,value\n2020-01-01,{}\n2020-01-02,3\n2020-01-03,2\n"


def said(series):
    return " ".join([*series.warnings, *series.nodes, *(e.name for e in series.experiments)])


@pytest.fixture
def save(tmp_path):
    def _save(name, text):
        (path := tmp_path / "secret" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="cp1252")
        return path

    return _save


def test_warnings_name_the_file_alone(save):
    steady = save("rest.csv", "a\n1\n2\n")
    series = read(save("series.csv", WIDE), steady_state=steady)
    assert "series.csv, line 3" in said(series) and "rest.csv has no column" in said(series)
    assert "secret" not in said(series)


def test_a_sample_sheet_is_named_alone(save):
    sheet = save("samples.csv", "sample,time\np,0\nq,1\nr,2\ns,NA\n")
    series = read(save("genes.csv", "gene,p,q,r,s\na,1,3,2,4\nb,5,4,7,1\n"), samples=sheet)
    assert "samples.csv: 1 samples" in said(series) and "secret" not in said(series)


@pytest.mark.parametrize("text", [WIDE, SINGLE])
def test_files_of_one_name_are_numbered(text, save):
    series = read([save(f"secret{k}/flow.csv", text.format(k)) for k in (1, 2)])
    names = series.nodes if text is SINGLE else tuple(e.name for e in series.experiments)
    assert names == ("flow.csv (1)", "flow.csv (2)") and "secret" not in said(series)


def test_folders_within_an_archive_are_not_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("secret/series.csv", WIDE)
    series = read(tmp_path / "all.zip")
    assert "all.zip/series.csv" in said(series) and "secret" not in said(series)
