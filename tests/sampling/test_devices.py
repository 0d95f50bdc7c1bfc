"""Several CPU devices, in a process of their own, against one device; and lowering for a GPU."""

import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.core.linalg.forms import written_for
from sdenet_jax.data.prior import link_prior
from sdenet_jax.mcmc.chains.chunk import run_chunk
from sdenet_jax.mcmc.chains.engine import PathEngine
from sdenet_jax.sampling.chunk import Span
from sdenet_jax.sampling.settings import Settings
from tests.counting import open_loops
from tests.small_network import FLAGS, SETTINGS, by_link, small_table
from tests.support import make_series


@pytest.mark.slow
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
    alone = sn.fit(data, sweeps=100, **SETTINGS | {"chains": chains})
    spread = sn.load(tmp_path / "posterior.nc")
    pd.testing.assert_series_equal(by_link(spread), by_link(alone), atol=1e-4)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_large_network_s_whole_chunk_lowers_for_cuda(precision):
    series = make_series([range(12)], nodes=60)
    settings = Settings.from_keywords({"nonlinear": True, "chains": 2, "precision": precision})
    engine = PathEngine.prepared(series, link_prior(series), settings, chooses_refine=False)
    with jax.enable_x64(precision == "float64"):
        chunk = functools.partial(run_chunk, sampler="fast", length=25)
        chunk = jax.jit(jax.vmap(chunk, (None, 0, None)))
        arguments = engine.model, engine.begin().chains, Span(*np.zeros(4, np.int32))
        with written_for("accelerator"):
            exported = jax.export.export(chunk, platforms=["cuda"])(*arguments)
            assert open_loops(chunk.trace(*arguments).jaxpr) == 0
    text = exported.mlir_module()
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)
    assert "callback" not in text and "@lapack_" not in text
    # Gram matrices are in float64 either way, but must not widen the chains' state.
    is_wide = any(result.dtype == np.float64 for result in exported.out_avals)
    assert is_wide == (precision == "float64")
