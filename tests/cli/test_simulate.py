import numpy as np
import pandas as pd
import typer
from typer.testing import CliRunner

from sdenet_jax.benchmark.simulate import simulate as simulator
from sdenet_jax.cli.simulate import simulate


def run(line, out):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, [*line.split(), "--out", str(out)], catch_exceptions=False)


def test_the_flags_reach_the_simulator(tmp_path):
    run(
        "--network ring --nodes 6 --hidden 2 --points 9 --experiments 2 --interval 0.5 --irregular "
        "--no-inputs --snr 3 --measurement-variance 0.1 --missing 0.2 --outliers 0.1 --weak-links "
        "--blocks 2 --seed 4",
        tmp_path,
    )
    expected = simulator(
        "ring",
        nodes=6,
        hidden=2,
        points=9,
        experiments=2,
        interval=0.5,
        irregular=True,
        inputs=False,
        snr=3,
        measurement_variance=0.1,
        missing=0.2,
        outliers=0.1,
        weak_links=True,
        blocks=2,
        seed=4,
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "series.csv"), expected.table().astype(float))


def test_it_says_how_to_fit_the_data(tmp_path):
    assert "--inputs 'u_*'" in run("", tmp_path).output
    output = run("--network hill --nodes 4 --points 7 --knockouts 1", tmp_path).output
    assert "--perturbation 0:3" in output
    assert "knocked out in experiment 5" in output
