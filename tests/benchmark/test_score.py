import math
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.benchmark.score import reliability, score
from sdenet_jax.errors import InputError

TRUTH = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "sign": [1, -1]})
EDGES = pd.DataFrame(
    [
        ("u", "a", 1.0, 1, 1),
        ("a", "a", 1.0, 1, -1),
        ("a", "b", 0.9, 1, 1),
        ("c", "a", 0.7, 1, 1),
        ("b", "c", 0.6, 1, 1),
        ("b", "a", 0.1, 0, 1),
        ("a", "c", 0.1, 0, 1),
        ("c", "b", 0.0, 0, 1),
    ],
    columns=["source", "target", "probability", "selected", "sign"],
)


def write(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def test_by_hand_leaving_out_inputs_and_self_links():
    scores = score(EDGES, TRUTH)
    assert scores.auprc == pytest.approx(100 * (1 + 2 / 3) / 2)
    assert scores.auroc == pytest.approx(100 * 7 / 8)
    assert (scores.precision, scores.recall, scores.signs) == pytest.approx((200 / 3, 100, 50))


def test_ties_are_not_broken_by_the_order_of_rows():
    scores = score(EDGES.assign(probability=0.5), TRUTH)
    assert (scores.auprc, scores.auroc) == pytest.approx((100 / 3, 50))


def test_a_threshold_replaces_the_selection():
    scores = score(EDGES, TRUTH, threshold=0.8)
    assert (scores.precision, scores.recall, scores.signs) == (100, 50, 100)
    nothing = score(EDGES, TRUTH, threshold=1)
    assert math.isnan(nothing.precision)
    assert nothing.recall == 0


@given(seed=st.integers(0, 10**6), size=st.integers(3, 8), levels=st.integers(1, 20))
def test_agrees_with_scikit_learn(seed, size, levels):
    metrics = pytest.importorskip("sklearn.metrics")
    rng = np.random.default_rng(seed)
    pairs = pd.DataFrame(permutations(range(size), 2), columns=["source", "target"])
    true = rng.permutation(len(pairs)) < rng.integers(1, len(pairs))
    confidence = rng.integers(levels, size=len(pairs)) + true * rng.integers(3, size=len(pairs))
    scores = score(pairs.assign(weight=confidence), pairs[true])
    assert scores.auprc == pytest.approx(100 * metrics.average_precision_score(true, confidence))
    assert scores.auroc == pytest.approx(100 * metrics.roc_auc_score(true, confidence))


@pytest.mark.parametrize(
    "text",
    [
        "c\ta\t-1\na\tb\t-2\n",
        "c a 5\na b 4\n",
        "c,a\na,b\n",
        "regulatoryGene,targetGene,weight\na,b,1\nc,a,2\n",
    ],
)
def test_pairs_missing_from_a_ranked_list_come_last(tmp_path, text):
    scores = score(write(tmp_path, "ranked.txt", text), TRUTH)
    assert scores.auprc == pytest.approx(100 * (1 / 2 + 2 / 6) / 2)
    assert scores.auroc == pytest.approx(100 * (3 + 1.5) / 8)
    assert math.isnan(scores.recall)


def test_a_short_list_is_charged_for_a_source_that_is_never_a_target():
    short = pd.DataFrame({"source": ["d", "a", "b"], "target": ["a", "b", "c"]})
    assert score(short, TRUTH).auprc == pytest.approx(100 * (1 / 2 + 2 / 3) / 2)
    assert score(short, TRUTH, nodes=["a", "b", "c"]).auprc == 100


def test_a_gold_standard_lists_absent_links_too(tmp_path):
    gold = write(tmp_path, "gold.tsv", "a\tb\t1\nb\tc\t1\nc\ta\t0\nb\ta\t0\n")
    assert score(EDGES, gold).auprc == score(EDGES, TRUTH).auprc
    signed = write(tmp_path, "signed.tsv", "a\tb\t+\nb\tc\t-\n")
    assert score(EDGES, signed) == score(EDGES, TRUTH)


def test_the_dream_gold_standard_equals_its_list_of_links(shared_data):
    gold = shared_data / "formats" / "DREAM4_GoldStandard_InSilico_Size10_1.tsv"
    links = shared_data / "real" / "dream4_size10_1" / "edges.csv"
    assert score(links, gold).auprc == score(gold, links).auprc == pytest.approx(100)


def test_names_survive_escaping_and_are_never_read_as_missing(tmp_path):
    edges = write(tmp_path, "edges.csv", "source,target,probability\n'=x,NA,0.9\nNA,'=x,0.1\n")
    assert score(edges, pd.DataFrame({"source": ["=x"], "target": ["NA"]})).auroc == 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,a,b\n0,1,2\n", "not an edge list"),
        ("source,sink,weight\na,b,1\n", "'source' and 'target'"),
        ("source,target,probability\na,b,high\n", "link 1: expected a number"),
        ("a,b,1\na,b,2\n", "more than once"),
        ("x,y,1\n", "same names"),
    ],
)
def test_bad_lists_are_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        score(write(tmp_path, "edges.csv", text), TRUTH)


def test_a_truth_without_links_is_refused():
    with pytest.raises(InputError, match="nothing to recover"):
        score(EDGES, TRUTH.iloc[:0])


def test_reliability_pools_cases_into_bins():
    table = reliability([(EDGES, TRUTH), (EDGES, TRUTH.iloc[:1])], bins=(0, 0.1, 0.5, 1))
    assert table["links"].tolist() == [6, 0, 6]
    np.testing.assert_allclose(table["probability"], [0.2 / 3, np.nan, 2.2 / 3])
    np.testing.assert_allclose(table["frequency"], [0, np.nan, 0.5])
    with pytest.raises(InputError, match="between 0 and 1"):
        reliability([(EDGES.assign(probability=2.0), TRUTH)])
