import json

import pytest
import typer
from typer.testing import CliRunner

from sdenet_jax.cli.simulate import score


@pytest.fixture
def run(tmp_path):
    (tmp_path / "ranked.tsv").write_text("a\tb\t0.9\nb\ta\t0.8\nb\tc\t0.7\n")
    (tmp_path / "truth.csv").write_text("source,target\na,b\nb,c\n")
    app = typer.Typer()
    app.command()(score)
    files = [str(tmp_path / "ranked.tsv"), str(tmp_path / "truth.csv")]
    return lambda *flags: CliRunner().invoke(app, [*files, *flags], catch_exceptions=False).output


def test_a_ranking_has_areas_but_no_precision(run):
    assert run().split()[:6] == ["AUPRC", "83.3", "AUROC", "87.5", "precision", "-"]


def test_json_with_a_threshold_and_a_node_in_neither_list(run):
    scores = json.loads(run("--json", "--threshold", "0.75", "--nodes", "a,b,c,d"))
    expected = {"auprc": 250 / 3, "auroc": 95, "precision": 50, "recall": 50, "signs": None}
    assert scores == pytest.approx(expected)
