"""Files as other tools and papers publish them, against their clean twins."""

import numpy as np
import pytest

from sdenet_jax.data.read import read


@pytest.mark.parametrize(
    ("pattern", "twin", "skipped_rows"),
    [("insilico_*", "dream4_size10_1", 0), ("cantone_*", "irma_on", 0), ("sos_*", "ecoli_sos", 1)],
)
def test_published_files_equal_their_twins(pattern, twin, skipped_rows, shared_data):
    published = read(sorted((shared_data / "formats").glob(pattern)))
    clean = read(shared_data / "real" / twin / "series.csv")
    assert published.nodes == clean.nodes and not published.warnings
    for one, other in zip(published.experiments, clean.experiments, strict=True):
        np.testing.assert_array_equal(one.times[skipped_rows:], other.times)
        np.testing.assert_allclose(one.values[skipped_rows:], other.values, rtol=0, atol=1e-9)


def test_one_file_per_experiment(shared_data):
    series = read(sorted((shared_data / "formats").glob("time_series_*")))
    assert [e.values.shape for e in series.experiments] == [(21, 10), (15, 10), (10, 10)]
    assert (series.nodes[0], series.interval) == ("TBX3", 50)
