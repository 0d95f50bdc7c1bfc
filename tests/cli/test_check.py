import inspect
import subprocess
import sys
import typing

import pytest
from typer.testing import CliRunner

import sdenet_jax as sn
from sdenet_jax.cli import app
from sdenet_jax.cli.check import check

TABLE = "gene,s1,s2,s3,s4\nper,1,2,4,8\ntim,5,5.1,5,5.1\ncry,9,7,4,3\n"
SHEET = "sample,time (h)\ns1,0\ns2,2\ns3,4\ns4,8\n"


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "genes.csv").write_text(TABLE)
    (tmp_path / "samples.csv").write_text(SHEET)
    return ["check", str(tmp_path / "genes.csv"), "--samples", str(tmp_path / "samples.csv")]


def test_check_shows_what_was_understood_without_jax(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "sdenet_jax", *arguments, "--top", "2"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "jax" not in {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    shown = " ".join(result.stdout.split())
    for part in ("2: per, cry", "Times (h) 1: 0, 2, 4, 8", "0 1 9 2 2 7", "Warning: --top", "GB"):
        assert part in shown


def test_check_passes_on_bad_input(arguments):
    assert "--samples" in str(CliRunner().invoke(app, arguments[:2]).exception)


def test_read_fit_and_check_share_their_options():
    reading = dict(inspect.signature(sn.read).parameters)
    assert reading.keys() - inspect.signature(check).parameters.keys() == {"times", "names"}
    for name in reading.keys() - {"data"}:
        assert inspect.signature(sn.fit).parameters[name] == reading[name]
        assert typing.get_type_hints(sn.fit)[name] == reading[name].annotation
        assert f"{name}: " in sn.read.__doc__ and f"{name}: " in sn.fit.__doc__
    with pytest.raises(TypeError, match="stepp"):
        sn.read("series.csv", stepp=1)
