"""Several CPU devices, in a process of their own, against one device."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import sdenet_jax as sn
from tests.small_network import FLAGS, SETTINGS, by_link, small_table

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("chains", [2, 1], ids=["chains spread", "targets spread"])
def test_two_devices_give_the_posterior_of_one(tmp_path, chains):
    data = tmp_path / "series.csv"
    small_table().to_csv(data, index=False)
    flags = [*FLAGS, "--out", tmp_path, "--sweeps", "100", "--chains", str(chains)]
    subprocess.run(
        [sys.executable, "-m", "sdenet_jax", "fit", data, *flags],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        check=True,
        timeout=300,
    )
    alone = sn.fit(data, sweeps=100, chains=chains, **SETTINGS)
    spread = sn.load(tmp_path / "posterior.nc")
    pd.testing.assert_series_equal(by_link(spread), by_link(alone), atol=1e-4)
