"""The cache on disk: when it is used, and when it must not be."""

import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import sdenet_jax as sn
from sdenet_jax.core.linalg.precision import with_bits
from sdenet_jax.core.priors import VariancePrior
from sdenet_jax.path.regression import log_bayes_factor
from sdenet_jax.runtime import program_files, program_keys
from sdenet_jax.runtime.jax_cache import jax_cache_paused
from sdenet_jax.runtime.program_keys import disk_key, signature_of
from sdenet_jax.runtime.programs import Programs

PRIOR = VariancePrior(np.array(0.5), np.array([2.0, 3.0]))
TRACED = []


def doubled(tree):
    TRACED.append(tree)
    return jax.tree.map(lambda leaf: 2 * jnp.cumsum(leaf), tree)


doubled.__module__ = "sdenet_jax.for_tests"


def is_traced_by_a_new_process(tree=PRIOR):
    """A new `Programs` has nothing in memory."""
    TRACED.clear()
    result = Programs(doubled)(tree)
    assert type(result) is type(tree)
    np.testing.assert_array_equal(result.floors, 2 * np.cumsum(tree.floors))
    return bool(TRACED)


@pytest.fixture
def setting():
    """Changes JAX's settings for one test."""
    before = dict(jax.config.values)
    yield jax.config.update
    for name, value in jax.config.values.items():
        if before.get(name, value) != value:
            jax.config.update(name, before[name])
    compilation_cache.reset_cache()


@pytest.fixture
def folder(tmp_path, setting):
    setting("jax_compilation_cache_dir", str(tmp_path))
    setting("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()
    return program_files.folder()


def test_a_stored_program_is_not_traced_again(folder):
    assert [is_traced_by_a_new_process() for _ in range(2)] == [True, False]


def test_the_cache_can_be_turned_off(folder, setting):
    setting("jax_enable_compilation_cache", False)
    assert is_traced_by_a_new_process() and not folder.exists()


def test_a_damaged_or_misnamed_file_is_replaced(folder):
    is_traced_by_a_new_process(VariancePrior(np.array(0.5), np.ones(3)))
    [other] = folder.iterdir()
    is_traced_by_a_new_process()
    [path] = set(folder.iterdir()) - {other}
    whole = path.read_bytes()
    for contents in (b"", whole[:-9], whole[:999] + b"damage" + whole[1005:], other.read_bytes()):
        path.write_bytes(contents)
        assert [is_traced_by_a_new_process() for _ in range(2)] == [True, False]


def test_a_folder_that_cannot_be_made_only_costs_time(folder):
    folder.write_text("in the way")
    assert is_traced_by_a_new_process() and is_traced_by_a_new_process()


@pytest.mark.skipif(sys.platform == "win32", reason="has no such permissions")
@pytest.mark.parametrize("fault", ["open folder", "open file", "other owner"])
def test_what_others_could_have_written_is_not_loaded(folder, monkeypatch, fault):
    is_traced_by_a_new_process()
    if fault == "other owner":
        monkeypatch.setattr(program_files, "folder", lambda: folder)
        monkeypatch.setattr(program_files, "_USER", os.geteuid() + 1)
    else:
        (folder if fault == "open folder" else next(folder.iterdir())).chmod(0o770)
    assert is_traced_by_a_new_process()


def test_the_least_used_programs_make_room(folder, monkeypatch):
    first, second, third = (VariancePrior(np.array(0.5), np.ones(size)) for size in (2, 3, 4))
    for tree in (first, second):
        is_traced_by_a_new_process(tree)
    for path in folder.iterdir():
        os.utime(path, (0, path.stat().st_mtime - 60))
    monkeypatch.setattr(
        program_files, "MOST_BYTES", 1.25 * sum(path.stat().st_size for path in folder.iterdir())
    )
    traced = [is_traced_by_a_new_process(tree) for tree in (first, third, first, third, second)]
    assert traced == [False, True, False, False, True]


@pytest.fixture
def jax_cache_hits():
    hits = []

    def note(event, **_):
        if event.endswith("/cache_hits"):
            hits.append(event)

    jax.monitoring.register_event_listener(note)
    yield hits
    jax.monitoring.unregister_event_listener(note)


def compile_with_jax():
    jax.jit(lambda values: 3 * values)(np.ones(2))


def test_jax_s_own_cache_is_neither_filled_nor_read_and_then_works_again(folder, jax_cache_hits):
    is_traced_by_a_new_process()
    assert list(folder.parent.iterdir()) == [folder]
    compile_with_jax()
    with jax_cache_paused():
        assert not is_traced_by_a_new_process()
        assert is_traced_by_a_new_process(VariancePrior(np.array(0.5), np.ones(3)))
        compile_with_jax()
    assert not jax_cache_hits
    compile_with_jax()
    assert len(jax_cache_hits) == 1


def test_a_fit_does_without_jax_s_own_cache_even_if_it_fails(folder, jax_cache_hits):
    class Compiling:
        def __fspath__(self):
            compile_with_jax()
            raise LookupError

    compile_with_jax()
    with pytest.raises(LookupError):
        sn.fit(np.ones((9, 2)), out=Compiling())
    assert not jax_cache_hits
    assert jax.config.values["jax_compilation_cache_dir"] == str(folder.parent)


_NEW_PROCESS = """
import sys
import jax, numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

for name in dir(jax.monitoring):
    if name.startswith("register"):
        setattr(jax.monitoring, name, None)
settings = dict(jax.config.values)
from sdenet_jax.path import regression as marginal
from sdenet_jax.runtime.programs import Programs
import sdenet_jax.fitting.fit
assert settings.items() <= jax.config.values.items()

if sys.argv[1] == "warm":
    marginal.jnp = marginal.solve_triangular = None  # So that it cannot be traced.
vector = np.ones(4)
if jax.device_count() > 1:
    mesh = Mesh(np.array(jax.devices()), ("row",))
    vector = jax.device_put(vector, NamedSharding(mesh, PartitionSpec("row")))
with jax.enable_x64(True):
    for each in (np.ones(4), vector):
        print(float(Programs(marginal.log_bayes_factor)(np.eye(4), each)))
"""


def factorised_by_a_new_process(folder, start, **variables):
    """It fails if importing the package registers a listener or changes a setting."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder.parent)} | variables
    command = [sys.executable, "-c", _NEW_PROCESS, start]
    return [*map(float, subprocess.check_output(command, env=environment, timeout=300).split())]


def test_a_new_process_registers_nothing_with_jax_and_runs_a_stored_factorisation(folder):
    expected = Programs(log_bayes_factor)(np.eye(4), np.ones(4))
    assert factorised_by_a_new_process(folder, "warm") == [expected, expected]


@pytest.mark.slow
def test_programs_for_several_devices_are_stored_too(folder):
    for start in ("cold", "warm"):
        found = factorised_by_a_new_process(folder, start, JAX_NUM_CPU_DEVICES="2")
        np.testing.assert_allclose(found, 1 - 2 * np.log(2))


class Sized(eqx.Module):
    __module__ = "sdenet_jax.for_tests"
    values: np.ndarray
    size: int = eqx.field(static=True)


def key(*arguments, function=log_bayes_factor, **static):
    return disk_key(function, signature_of(arguments, static))


def test_whatever_changes_a_program_changes_its_key(monkeypatch):
    values = np.ones(2)
    keys = [
        key(values),
        key(values, function=with_bits),
        key(np.ones(3)),
        key(values.astype(np.float32)),
        key(1.0),
        key(np.array(1.0)),
        key([values]),
        key({"a": values}),
        key({"b": values}),
        key(Sized(values, 1)),
        key(Sized(values, 2)),
        key(VariancePrior(values, None)),
        key(VariancePrior(None, values)),
        *(key(values, size=size) for size in (1, 2, 1.0, "1", True)),
    ]
    for context in (jax.enable_x64(False), jax.default_matmul_precision("bfloat16")):
        with context:
            keys.append(key(values.astype(np.float32)))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key(values))
    monkeypatch.setattr(program_keys, "_installation", lambda: "another machine")
    keys.append(key(values))
    assert None not in keys and len(set(keys)) == len(keys)
    assert key(2 * values) == keys[-1]


def test_source_that_was_edited_has_another_key_once_it_is_imported(monkeypatch, tmp_path):
    (package := tmp_path / "sdenet_jax").mkdir()
    monkeypatch.setattr(program_keys, "_PACKAGE", package)
    keys = set()
    for text in ("STEP = 1", "STEP = 2"):
        (package / "move.py").write_text(text)
        assert key(1.0) is None
        monkeypatch.setattr(program_keys, "_IMPORTED_SOURCE", program_keys._source())
        keys.add(key(1.0))
    assert len(keys - {None}) == 2


class Own(eqx.Module):
    value: float


def test_code_of_the_user_s_has_no_key():
    assert key(Own(1.0)) is None
    assert key(1.0, transform=key) is None
    assert key(1.0, function=lambda value: value) is None
