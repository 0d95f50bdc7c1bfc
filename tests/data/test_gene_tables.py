"""Genes by samples, with the design in the samples' names or in a sheet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdenet_jax.data.prior import link_prior
from sdenet_jax.data.read import read
from sdenet_jax.errors import InputError

GENES = ("per", "tim", "cry")
DESIGN = [(time, replicate) for time in (0, 3, 12) for replicate in (1, 2)]
VALUES = np.random.default_rng(0).uniform(1, 9, (6, 3)).round(2)
REPLICATES = [np.column_stack([[0, 3, 12], VALUES[k::2]]).tolist() for k in (0, 1)]


def table(samples, corner="gene", genes=GENES, after=("", "")):
    rows = [
        ",".join([g, *map(str, own)]) + after[1] for g, own in zip(genes, VALUES.T, strict=True)
    ]
    return "\n".join([",".join([corner, *samples]) + after[0], *rows]) + "\n"


def named(pattern):
    return [
        pattern.format(t=t, r=r, letter="AB"[r - 1], k=k, copy=".1" * (r - 1))
        for k, (t, r) in enumerate(DESIGN, 1)
    ]


@pytest.mark.parametrize("corner", ["gene", "", "Geneid", "target"])
@pytest.mark.parametrize(
    "pattern",
    [
        *("WT_{t}h_rep{r}", "Col-0_{t}min_R{r}", "rep{r}.{t}h", "ko.{t}hr.{r}", "{t}hpi-{letter}"),
        *("T{t}_{letter}", "t{t}{letter}", "ZT{t}_{r}", "CT{t:02}.{r}", "D{t}_rep{r}", "X{t}h_{r}"),
        *("T{t}.{r}", "Day{t}{copy}", "{t}h{copy}", "{t}{copy}", "mock day {t} replicate {r}"),
        *("GSM10{k}_{t}h_{letter}", "liver_{t}_{r}", "bam/wt_{t}h_r{r}_S{k}.bam", "wt{t}hrep{r}"),
        *("10d_seedling_{t}h_{r}", "D{r}_T{t}", "WT_{t}H_REP{r}", "mouse{r}_week{t}", "tp{t}_{r}"),
        *("{t}h{letter}", "fin_{t}dpa_{r}", "WTZT{t}_{r}"),
    ],
)
def test_names_give_times_and_replicates(pattern, corner, read_text, contents):
    series = read_text(table(named(pattern), corner))
    assert (series.nodes, contents(series)) == (GENES, REPLICATES)


@pytest.mark.parametrize("pattern", ["{c}_{t}h", "{c}_T{t}", "{c}_d{t}", "{c}_day{t}"])
@pytest.mark.parametrize("conditions", [("MCF7", "T47D"), ("H1", "H9"), ("2D", "3D")])
def test_conditions_that_look_like_times(conditions, pattern, read_text, contents):
    series = read_text(table([pattern.format(c=conditions[r - 1], t=t) for t, r in DESIGN]))
    assert (tuple(e.name for e in series.experiments), contents(series)) == (conditions, REPLICATES)


@pytest.mark.parametrize("name", ["Total", "__no_feature", "N_multimapping"])
def test_a_row_that_sums_up_is_pointed_out(name, read_text):
    text = table(named("T{t}_{r}"), genes=("per", "tim", name))
    assert f"line 4: if {name!r} only sums up" in read_text(text).warnings[-1]
    assert read_text(text, ignore=name).nodes == ("per", "tim")


def test_short_gene_numbers_in_order_are_no_times(read_text, contents):
    series = read_text(table(named("T{t}_{r}"), "", ("1", "2", "9")))
    assert (series.nodes, contents(series)) == (("1", "2", "9"), REPLICATES)


@pytest.mark.parametrize(
    ("samples", "times"),
    [
        ("t0 t0.1 t0.2 t0.5 t1 t2", [0, 0.1, 0.2, 0.5, 1, 2]),
        ("T0 T0.5 T1 T1.5 T2 T2.5", [0, 0.5, 1, 1.5, 2, 2.5]),
        ("a_0 a_30min a_1h a_1h30m a_2.5h a_3p5h", [0, 30, 60, 90, 150, 210]),
        ("a_-2h a_-1h a_0h a_1h a_2h a_4h", [-2, -1, 0, 1, 2, 4]),
        ("a-0h a-1h a-2h a-4h a-8h a-9h", [0, 1, 2, 4, 8, 9]),
    ],
)
def test_decimals_units_and_signs_in_names(samples, times, read_text):
    (experiment,) = read_text(table(samples.split())).experiments
    assert experiment.times.tolist() == times


@given(
    conditions=st.lists(st.sampled_from(["WT", "ko", "heat", "nut1"]), min_size=1, unique=True),
    times=st.lists(st.integers(0, 200), min_size=3, max_size=5, unique=True),
    order=st.permutations(["{c}", "{t}min", "rep{r}"]),
    joint=st.sampled_from("_-. "),
    random=st.randoms(),
)
def test_every_value_reaches_its_sample(conditions, times, order, joint, random):
    design = [(c, t, r) for c in conditions for t in times for r in (1, 2)]
    random.shuffle(design)
    names = [joint.replace(".", "_").join(order).format(c=c, t=t, r=r) for c, t, r in design]
    series = read(pd.DataFrame([range(len(design)), range(0, -len(design), -1)], GENES[:2], names))
    found = {
        int(row[0]): (*e.name.split("/"), time)
        for e in series.experiments
        for time, row in zip(e.times, e.values, strict=True)
    }
    assert found == {k: (c, str(r), t) for k, (c, t, r) in enumerate(design)}


ANNOTATED = {
    "identifier and symbol": ("gene_id,symbol", ["E1,per", "E2,tim", "E3,cry"]),
    "symbol first": ("Gene Name,ensembl,biotype", ["per,E1,pc", "tim,E2,pc", "cry,E3,pc"]),
    "positions": ("Geneid,Chr,Start,Length", ["per,X,10,900", "tim,2,70,800", "cry,3,40,700"]),
    "numeric identifier": ("entrez,name", ["512,per", "7,tim", "90,cry"]),
    "description": (",description", ["per,a clock", "tim,its partner", "cry,a sensor"]),
}


@pytest.mark.parametrize("form", ANNOTATED)
def test_annotations_are_no_samples(form, read_text, contents):
    series = read_text(table(named("T{t}_{r}"), *ANNOTATED[form], after=(",padj,GO", ",0.01,x")))
    assert (series.nodes, contents(series)) == (GENES, REPLICATES)
    assert any("'padj'" in warning for warning in series.warnings)


def test_identifiers_stand_in_for_shared_and_absent_symbols(read_text):
    series = read_text(table(named("T{t}_{r}"), "id,symbol", ["E1,per", "E2,", "E3,per"]))
    assert series.nodes == ("per (E1)", "E2", "per (E3)")


@pytest.mark.parametrize("corner", [",", "EntrezID,", ""])
@pytest.mark.parametrize("pattern", ["{t}h_{r}", "T{t}.{r}"])
def test_numeric_identifiers(corner, pattern, read_text, contents):
    series = read_text(corner + table(named(pattern), "", ["5187", "12", "1407"])[1:])
    assert (series.nodes, contents(series)) == (("5187", "12", "1407"), REPLICATES)


def test_genes_may_be_called_like_times_or_numbered_in_order(read_text):
    times = ["0h", "1h", "2h", "4h", "6h", "9h"]
    assert read_text(table(times, genes=["T", "Hr", "a"])).nodes == ("T", "Hr", "a")
    assert read_text(table(times, "id", ["1", "2", "3"])).nodes == ("1", "2", "3")


def test_step_does_not_override_times_in_names_in_silence(read_text):
    assert "drop --step" in read_text(table(named("wt_{t}h_{r}"), ""), step=1).warnings[0]


def test_rows_of_labels_above_and_below_the_times(read_text, contents):
    text = table(named("{t}"), "")
    above, below = ",a,b,a,b,a,b\n" + text, text.replace("\n", "\n,a,b,a,b,a,b\n", 1)
    assert contents(read_text(above)) == contents(read_text(below)) == REPLICATES


def test_samples_in_rows(read_text, contents):
    frame = pd.DataFrame(VALUES, named("WT_{t}h_rep{r}"), GENES)
    assert contents(read(frame)) == REPLICATES
    sheet = pd.DataFrame(DESIGN, list("pqrstu"), ["hours", "replicate"])
    assert contents(read(frame.set_axis(sheet.index), samples=sheet)) == REPLICATES


SHEETS = {
    "plain": ("sample,time,replicate", "s-{k},{t},{r}"),
    "key last": ("Time (h);condition;run", "{t};{letter};s-{k}"),
    "as R spells": ("id,day,strain", "S.{k},{t},{letter}"),
    "unlisted names": ("library,harvest_time,diet", "s-{k},{t} h,{letter}"),
    "clutter": (",timepoint,RIN,rep,batch,file", "s-{k},T{t},8.{k},{r},b{t},f{k}.fq"),
    "only a title": ("accession,title", "s-{k},wt_{t}h_rep{r}"),
    "group holds the time": ("sample,group,time", "s-{k},{letter}_{t}h,{t}"),
}


@pytest.mark.parametrize("form", SHEETS)
def test_sample_sheets(form, write, contents):
    header, row = SHEETS[form]
    sheet = "\n".join([header, *reversed(named(row))])
    counts, samples = write({"counts.csv": table(named("s-{k}")), "samples.csv": sheet})
    series = read(counts, samples=samples)
    assert (series.nodes, contents(series)) == (GENES, REPLICATES)


def test_a_sheet_chooses_the_samples_and_may_hold_inputs(write, contents):
    sheet = "sample,time,light,pot\ns1,0,0,x\ns3,3,1,x\ns5,12,0,x\ns9,20,1,x\n"
    counts, samples = write({"counts.csv": table(named("s{k}")), "samples.csv": sheet})
    series = read(counts, samples=samples, inputs="light", experiment_column="pot")
    assert (contents(series), series.experiments[0].name) == (REPLICATES[:1], "x")
    assert series.experiments[0].inputs.tolist() == [[0], [1], [0]]
    assert "'s9'" in series.warnings[0] and "'s2', 's4', 's6'" in series.warnings[1]


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("sample,time\nx,0\ny,1\n", "lacks 's1'.*It has 'x'"),
        ("sample,time\ns1,0\ns2,1\ns1,2\n", "samples.csv, line 2.*listed twice"),
        ("sample,stage\ns1,early\ns2,late\n", "samples.csv.*--time-column"),
        ("sample,time\ns1,0\ns2,soon\n", "samples.csv, line 3.*'soon' is not a time"),
    ],
)
def test_bad_sheets(sheet, message, write):
    counts, samples = write({"counts.csv": table(named("s{k}")), "samples.csv": sheet})
    with pytest.raises(InputError, match=message):
        read(counts, samples=samples)


def test_the_advice_for_samples_without_times_never_makes_them_nodes(read_text):
    for corner in ("gene", ""):
        with pytest.raises(InputError, match=r"--samples.*--layout rows and --step"):
            read_text(table(named("S0{k}"), corner), layout=None if corner else "rows")
    assert read_text(table(named("S0{k}")), step=1).nodes == GENES
    with pytest.raises(InputError, match=r"column 4: 'mock'.*--ignore"):
        read_text(table(["0h", "1h", "mock", "2h", "3h", "4h"]))
    assert read_text(table(["0h", "1h", "mock", "2h", "3h", "4h"]), ignore="mock").nodes == GENES


@pytest.mark.parametrize(
    "described",
    [
        {"title": "root, {t} h, biological rep{r}"},
        {"title": "root rep{r}, sample {k}", "characteristics_ch1": "time point (h): {t}"},
        {
            "title": "x{k}",
            "characteristics_ch1": "age: {t} days",
            "characteristics_ch2": "line: {r}",
        },
    ],
)
def test_geo_series_matrices(described, read_text, contents):
    rows = [["!Series_title", "Roots, over time"], []]
    rows += [[f"!Sample_{field}", *named(pattern)] for field, pattern in described.items()]
    rows += [["!Sample_taxid_ch1", *["3702"] * 6], ["!series_matrix_table_begin"]]
    rows += [line.split(",") for line in table(named("GSM7{k}"), "ID_REF").splitlines()]
    series = read_text("\n".join(map("\t".join, [*rows, ["!series_matrix_table_end"]])))
    assert (series.nodes, contents(series)) == (GENES, REPLICATES)


def genome(genes, conditions, replicates, seed=0):
    """Noise of all sizes and levels, in which the first 20 genes respond."""
    random = np.random.default_rng(seed)
    design = [(c, t, r) for c in range(conditions) for t in range(6) for r in range(replicates)]
    response = np.array([(-1) ** c * np.sin(t / 2) for c, t, _ in design])
    logs = random.normal(0, 0.1, (genes, len(design))) + random.normal(5, 2, (genes, 1))
    logs[:20] += 2 * response
    logs[20:40] += random.normal(0, 1, (20, len(design)))
    names = [f"{['wt', 'ko'][c]}_{t}h_rep{r}" for c, t, r in design]
    return pd.DataFrame(np.exp(logs), [f"g{i}" for i in range(genes)], names)


@pytest.mark.parametrize(("conditions", "replicates"), [(1, 3), (2, 2)])
def test_top_keeps_the_responding_genes_and_not_the_loud(conditions, replicates):
    series = read(genome(1000, conditions, replicates), top=20, inputs="g99", knockout="g98@wt/0")
    assert series.nodes == (*(f"g{i}" for i in range(20)), "g98") and series.inputs == ("g99",)
    assert link_prior(series, regulators="g1,g500").shape == (21, 22)


def test_top_without_replicates_says_so():
    series = read(genome(1000, 1, 1).drop([f"g{i}" for i in range(20, 40)]), top=20)
    assert set(series.nodes) == {f"g{i}" for i in range(20)}
    assert "no replicates" in series.warnings[-1]


def test_a_whole_genome_is_read_but_not_fitted():
    frame = genome(10_050, 1, 1).rename({"g7": "Hr", "g8": "day", "g9": "g10"})
    series = read(frame)
    assert len(series.nodes) == 10_050 and "--top" in series.warnings[-1]
    with pytest.raises(InputError, match=r"10,050 variables.*--top"):
        link_prior(series)


@pytest.mark.parametrize(("depth", "is_warned"), [(1, False), (3, True)])
def test_unequal_libraries_are_pointed_out(depth, is_warned):
    counts = np.random.default_rng(0).poisson(np.array([50, 50 * depth, 50, 50]), (30, 4))
    series = read(pd.DataFrame(counts, [f"g{i}" for i in range(30)], ["0h", "1h", "2h", "4h"]))
    assert any("library sizes" in warning for warning in series.warnings) == is_warned


def test_single_cells_are_pooled_along_pseudotime():
    time = np.random.default_rng(0).uniform(size=410)
    cells = [f"c{k}" for k in range(410)]
    sheet = pd.DataFrame({"cell": cells, "dpt_pseudotime": time, "lineage": ["x", "y"] * 205})
    sheet.loc[400:, "dpt_pseudotime"] = np.nan
    series = read(pd.DataFrame([2 * time, 1 - time], GENES[:2], cells), samples=sheet)
    for experiment, own in zip(series.experiments, (time[:400:2], time[1:400:2]), strict=True):
        means = np.sort(own).reshape(10, 20).mean(axis=1)
        np.testing.assert_allclose(experiment.times, means)
        np.testing.assert_allclose(experiment.values, np.column_stack([2 * means, 1 - means]))
    assert "10 samples have no time" in series.warnings[0] and "20 pools" in series.warnings[-1]


def test_a_date_in_the_sample_sheet_does_not_outrank_its_days(read_text, contents):
    sheet = pd.DataFrame(DESIGN, columns=["day", "replicate"])
    sheet = sheet.assign(sample=named("s{k}"), date=named("2021-06-0{k}"))
    with pytest.raises(InputError, match="may be 'date' or 'day'"):
        read_text(table(named("s{k}")), samples=sheet)
    assert contents(read_text(table(named("s{k}")), samples=sheet, time_column="day")) == REPLICATES


@pytest.mark.parametrize("as_path", [str, Path])
def test_every_path_may_start_at_home(as_path, write, tmp_path, monkeypatch, contents):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    genes, *_ = write(
        {
            "genes.csv": table(named("s{k}")),
            "sheet.csv": "\n".join(["sample,time,replicate", *named("s{k},{t},{r}")]),
            "prior.csv": "source,target,probability\nper,tim,0.8\n",
            "drivers.txt": "per\n",
        }
    )
    for data in ("~/genes.csv", "~/gen*.csv"):
        series = read(as_path(data), samples=as_path("~/sheet.csv"))
        assert contents(series) == REPLICATES
    prior = link_prior(series, as_path("~/prior.csv"), as_path("~/drivers.txt"))
    assert (prior[1, 0], prior[0, 1]) == (0.8, 0)
    with pytest.raises(InputError, match="given twice"):
        read([as_path("~/genes.csv"), genes])


def test_a_gene_may_be_called_like_a_key(read_text):
    days = ",".join(f"2021-06-0{day}" for day in range(1, 7))
    text = f"gene,{days}\nlacI,1,4,2,8,5,7\ntetR,3,1,4,5,9,2\ntag,0,1,1,0,1,0\n"
    assert read_text(text).nodes == ("lacI", "tetR", "tag")


def test_a_table_without_samples_is_refused_beside_a_sample_sheet(write):
    table, sheet = write({"genes.csv": "gene\n", "samples.csv": "sample,time\np,0\nq,1\n"})
    with pytest.raises(InputError, match="the sample sheet lacks"):
        read(table, samples=sheet)
