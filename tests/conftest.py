import gc
import os
from pathlib import Path

import jax
import pytest
import scipy.linalg  # noqa: F401  (JAX's LAPACK, which must be loaded for its threads to be limited)
from hypothesis import settings
from threadpoolctl import threadpool_limits

jax.config.update("jax_enable_x64", True)
# On busy cores, BLAS's own threads make small factorisations many times slower.
threadpool_limits(1, "blas")
# Tracing makes millions of objects, and searching them for cycles so often slows it.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Fits and commands run by the tests share their programs, and leave the user's cache alone."""
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.mktemp("jax")))
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of benchmark data, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the benchmark data are not beside the repository")
    return folder


@pytest.fixture
def chartless(monkeypatch):
    """For tests that never look at a report's charts, which take most of its time."""
    for name in ("chart", "heat_map"):
        monkeypatch.setattr(f"sdenet_jax.output.report.pictures.{name}", lambda *_: "")
