import numpy as np
import pandas as pd
import pytest

from sdenet_jax.benchmark.cases import read_case
from sdenet_jax.benchmark.published import published
from sdenet_jax.benchmark.simulate import simulate
from sdenet_jax.benchmark.suites import resolve_suites
from sdenet_jax.errors import InputError


def test_the_tables_have_twelve_distinct_cells_of_the_right_length():
    suites = resolve_suites([f"table{number}" for number in range(1, 7)], networks=2)
    assert len(suites) == 12
    for suite in suites:
        (run,) = suite.cases["seed1"]().series.experiments
        assert len(run.times) == int(suite.name.split("_")[-1])


def test_a_case_is_what_the_simulator_gives_for_the_seed_in_its_name():
    (suite,) = resolve_suites(["random_0dB_120"], seed=2)
    assert list(suite.cases) == [f"seed{2000 + index}" for index in range(10)]
    expected = simulate(snr=0, points=120, seed=2003).series.experiments[0].values
    np.testing.assert_array_equal(suite.cases["seed2003"]().series.experiments[0].values, expected)


def test_published_figures_join_two_tables():
    expected = {"precision": 86.8, "recall": 99.1, "auprc": 97.6, "auroc": 99.2}
    assert published("random_10dB_100", "default") == expected
    assert published("ring_10dB_60", "dynGENIE3") == {"auprc": 15.1, "auroc": 46.9}
    assert published("slow", "default") == {}


def test_folders_of_cases_and_single_cases(tmp_path):
    simulate(points=5).save(tmp_path / "mine" / "a")
    simulate(points=5, inputs=False).save(tmp_path / "mine" / "b")
    simulate(points=5).save(tmp_path / "other" / "mine")
    (tmp_path / "mine" / "notes").mkdir()
    many, one = resolve_suites([tmp_path / "mine", tmp_path / "other" / "mine"])
    assert [len(load().series.inputs) for load in many.cases.values()] == [10, 0]
    assert list(one.cases) == ["mine"]
    assert many.name != one.name


def test_a_saved_case_keeps_its_design_and_loses_an_earlier_one(tmp_path):
    simulation = simulate("hill", nodes=4, points=5, experiments=2, knockouts=1)
    simulation.save(tmp_path)
    case = read_case(tmp_path)
    assert case.perturbation == (0, 2)
    assert case.series.experiments[1].clamped == simulation.series.experiments[1].clamped != ()
    (tmp_path / "design.json").write_text('{"perturbation": 3}')
    with pytest.raises(InputError, match=r"design\.json does not describe"):
        read_case(tmp_path)
    with pytest.raises(InputError, match=r"design\.json in .* changed"):
        simulate(points=5).save(tmp_path)
    simulate(points=5).save(tmp_path, overwrite=True)
    assert read_case(tmp_path).perturbation is None


def test_a_node_that_cannot_be_used_is_still_scored(tmp_path):
    simulation = simulate("ring", nodes=4, points=9)
    simulation.save(tmp_path)
    simulation.table().assign(y2=np.nan).to_csv(tmp_path / "series.csv", index=False)
    case = read_case(tmp_path)
    assert "y2" not in case.series.nodes
    assert sorted(case.nodes) == ["y1", "y2", "y3", "y4"]


def test_table_seven_takes_each_replicate_by_its_length(tmp_path):
    rng, genes = np.random.default_rng(0), ["CBF1", "GAL4", "SWI5", "GAL80", "ASH1"]
    lengths = {"a": 15, "b": 19, "c": 19, "d": 21, "e": 10, "average": 21}
    pd.concat(
        pd.DataFrame(rng.random((length, 5)), columns=genes).assign(
            experiment=name, time=10 * np.arange(length)
        )
        for name, length in lengths.items()
    ).to_csv(tmp_path / "series.csv", index=False)
    (tmp_path / "edges.csv").write_text("source,target\nCBF1,GAL4\n")
    suites = resolve_suites(["table7"], irma=tmp_path)
    found = {suite.name: "".join(name[-1] for name in suite.cases) for suite in suites}
    assert found == {"irma_15": "a", "irma_19": "bc", "irma_21": "d"}
    (load,) = suites[0].cases.values()
    np.testing.assert_array_equal(load().series.experiments[0].times, np.arange(15))


def test_mistakes_are_explained(tmp_path):
    with pytest.raises(InputError, match=r"neither a suite nor a folder.*weak_links"):
        resolve_suites(["weak"])
    with pytest.raises(InputError, match="holds no case"):
        resolve_suites([tmp_path])
    with pytest.raises(InputError, match="--irma"):
        resolve_suites(["table7"])
    with pytest.raises(InputError, match="0 networks"):
        resolve_suites(["slow"], networks=0)
    simulate(points=5).save(tmp_path)
    (tmp_path / "edges.csv").write_text("source,target\ny1,Y2\n")
    with pytest.raises(InputError, match="'Y2', which is not a column"):
        read_case(tmp_path)
