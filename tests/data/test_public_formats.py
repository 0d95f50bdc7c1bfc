"""Files as other tools and papers publish them, against their clean twins."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sdenet_jax.data.read import read


@pytest.mark.parametrize(
    ("pattern", "twin", "skipped_rows"),
    [("insilico_*", "dream4_size10_1", 0), ("cantone_*", "irma_on", 0), ("sos_*", "ecoli_sos", 1)],
)
def test_published_files_equal_their_twins(pattern, twin, skipped_rows, shared_data):
    published = read(sorted((shared_data / "formats").glob(pattern)))
    clean = read(shared_data / "real" / twin / "series.csv")
    assert published.nodes == clean.nodes
    floored = ["'uvrY', 'ruvA', 'polB': often at one extreme value"] * (twin == "ecoli_sos")
    assert [warning.partition(", as at")[0] for warning in published.warnings] == floored
    for one, other in zip(published.experiments, clean.experiments, strict=True):
        np.testing.assert_array_equal(one.times[skipped_rows:], other.times)
        np.testing.assert_allclose(one.values[skipped_rows:], other.values, rtol=0, atol=1e-9)


def test_one_file_per_experiment(shared_data):
    series = read(sorted((shared_data / "formats").glob("time_series_*")))
    assert [e.values.shape for e in series.experiments] == [(21, 10), (15, 10), (10, 10)]
    assert (series.nodes[0], series.interval) == ("TBX3", 50)


def test_awkward_tables_equal_their_clean_twins(shared_data, monkeypatch):
    monkeypatch.chdir(shared_data / "tables")
    cases = [line.split("\t") for line in Path("INDEX.tsv").read_text().splitlines()[1:]]
    assert cases
    for case, files, flags in cases:
        options = dict(re.findall(r"--(\w+) (\S+)", flags))
        options |= {"step": float(options["step"])} if "step" in options else {}
        # 7.380 between semicolons may be 7380, and is refused with this advice.
        options |= {"decimal": "."} if case == "grdc" else {}
        found, clean = read(files.split(), **options), read(f"{case}.clean.csv")
        pd.testing.assert_frame_equal(found.to_frame(), clean.to_frame(), obj=case)


def test_exports_equal_their_clean_twins(shared_data, monkeypatch):
    monkeypatch.chdir(shared_data / "exports")
    cases = [line.split("\t") for line in Path("INDEX.tsv").read_text().splitlines()[1:]]
    assert cases
    for case, files, flags in cases:
        options = {k.replace("-", "_"): v for k, v in re.findall(r"--(\S+) (\S+)", flags)}
        found, clean = read(files.split(), **options), read(f"{case}.clean.csv").to_frame()
        # The twin counts its steps of five hours in minutes.
        clean["time"] = clean["time"] / 60 if case == "clock_named_by_zone" else clean["time"]
        pd.testing.assert_frame_equal(found.to_frame(), clean, obj=case)
