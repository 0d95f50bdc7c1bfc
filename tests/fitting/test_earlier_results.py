"""What becomes of the results that a folder held before a run."""

import shutil

import pytest

from sdenet_jax.errors import InputError, NumericalError
from sdenet_jax.fitting.folder import taken
from sdenet_jax.output.files import write_results
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.runtime.manifest import MANIFEST
from tests.analysis.synthetic import make_run
from tests.cli.commands import contents

POSTERIOR = Posterior.from_run(make_run(spread=0.1))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    write_results(POSTERIOR, folder := tmp_path_factory.mktemp("written"), False, "first")
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "out")


def refit(folder, resume=False, error=None, data="first"):
    told = []
    try:
        with taken(folder, overwrite=False) as output:
            output.set_aside(data, resume, told.append)
            if error:
                raise error
            output.write(POSTERIOR, report=False)
    except NumericalError:
        assert error
    return told


def test_an_edited_table_outlives_a_refit(folder):
    edited = (folder / "edges.csv").read_text().replace(",1,", ",0,", 1)
    (folder / "edges.csv").write_text(edited)
    (told,) = refit(folder)
    assert [path.name for path in (folder / "earlier-1").iterdir()] == ["edges.csv"]
    assert (folder / "earlier-1" / "edges.csv").read_text() == edited
    assert "earlier-1" in told and "edges.csv" in told


def test_a_fit_of_other_data_is_kept_whole(folder):
    before = contents(folder)
    (told,) = refit(folder, data="second")
    assert contents(folder / "earlier-1") == before and "other data" in told


def test_a_file_saved_during_the_run_is_kept(tmp_path):
    with taken(tmp_path, overwrite=False) as output:
        output.set_aside("first", False, print)
        (tmp_path / "edges.csv").write_text("mine")
        output.write(POSTERIOR, report=False)
    assert (tmp_path / "earlier-1" / "edges.csv").read_text() == "mine"


def test_a_manifest_has_no_say_outside_its_folder(folder):
    shutil.copy(folder / "edges.csv", outside := folder.with_name("edges.csv"))
    manifest = folder / MANIFEST
    manifest.write_text(manifest.read_text().replace("edges.csv", "../edges.csv"))
    refit(folder)
    assert outside.exists()


def test_a_failed_extension_leaves_the_results_in_place(folder):
    before = contents(folder)
    (told,) = refit(folder, resume=True, error=NumericalError())
    assert contents(folder) == before and "keeps its earlier results" in told


def test_a_failed_refit_says_where_the_results_are(folder):
    before = contents(folder)
    (told,) = refit(folder, error=NumericalError())
    assert contents(folder / "earlier-1") == before and str(folder / "earlier-1") in told


@pytest.mark.parametrize("start", [b"", b"PK\3", bytes(5000)], ids=["empty", "cut", "zeroed"])
def test_a_blank_checkpoint_does_not_stand_in_the_way(folder, start):
    (folder / "checkpoint.npz").write_bytes(start)
    assert refit(folder) == [] and not (folder / "earlier-1").exists()


def test_a_short_file_of_the_users_still_does(tmp_path):
    (tmp_path / "checkpoint.npz").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        refit(tmp_path)
