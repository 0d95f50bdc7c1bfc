"""The docs against the code: signatures, options, commands, files, columns and links."""

import inspect
import re
import runpy
import shutil
import sys
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest

import sdenet_jax as sn
from sdenet_jax.options import OPTIONS, READING, flag
from sdenet_jax.results import plots

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
CODE = {
    path.name: "\n".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    for path, text in PAGES.items()
}
"""What each page sets as code. A name in plain prose may be only a word."""
ALL_CODE = "\n".join(CODE.values())
SIGNATURES = {
    name: " ".join(parameters.split())
    for block in re.findall(r"```text\n(.*?)```", CODE["api.md"], re.DOTALL)
    for name, parameters in re.findall(r"^([\w.]+)(\([^)]*\))", block, re.MULTILINE)
}
STORED = {path.stem: path for path in ROOT.glob("tests/**/format_*.nc")}


def words(text):
    return set(re.findall(r"\w+", text))


def unnamed(subject, names):
    """What is missing from the page that says most about the subject."""
    pages = [code for code in CODE.values() if subject in code]
    return min(({*names} - words(code) for code in pages), key=len, default={subject})


def signature(name):
    """Without annotations, and with the options of `read` and `fit` as `**options`."""
    owner, *attributes = name.split(".")
    owners = {"sn": sn, "posterior": sn.Posterior, "plots": plots}
    parameters = inspect.signature(reduce(getattr, attributes, owners[owner])).parameters
    kept = [p.replace(annotation=p.empty) for p in parameters.values() if p.name != "self"]
    if parameters.keys() >= {*READING}:
        kept = [p for p in kept if p.name not in OPTIONS]
        kept.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
    return str(inspect.Signature(kept))


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_is_the_real_one(name):
    assert SIGNATURES[name] == signature(name)


def test_every_public_name_is_in_the_reference():
    # `from_run` takes an internal record, so no user can call it.
    members = {name for name in dir(sn.Posterior) if name[0] != "_"} - {"from_run"}
    public = {name: getattr(sn, name) for name in sn.__all__}
    public |= {name: getattr(sn.Posterior, name) for name in members}
    public |= {name: x for name, x in vars(plots).items() if name.startswith("plot_")}
    assert not public.keys() - words(CODE["api.md"])
    functions = {name for name, each in public.items() if inspect.isroutine(each)}
    assert not functions - {name.rpartition(".")[2] for name in SIGNATURES}


def test_every_option_is_named():
    named = {*re.findall(r"--[\w-]+|\w+=", ALL_CODE.replace("--no-", "--"))}
    assert not {*map(flag, OPTIONS)} - named


@pytest.fixture
def sdenet(monkeypatch, capsys):
    """Runs a command in this process, and gives what it printed."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sdenet", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            runpy.run_module("sdenet_jax", run_name="__main__")
        printed = capsys.readouterr()
        assert not stopped.value.code, printed.err
        return printed.out

    return run


def test_the_commands_are_those_named_and_have_the_flags_named(sdenet):
    commands = re.findall(r"^  (\w+) ", sdenet("--help").partition("Commands")[2], re.MULTILINE)
    assert {*commands} == {*re.findall(r"sdenet (\w+)", ALL_CODE)}
    helps = "".join(sdenet(command, "--help") for command in commands)
    ours = re.sub(r"srun .*? sdenet", "", ALL_CODE)
    assert not {*re.findall(r"--\w[\w-]*", ours)} - {*re.findall(r"--\w[\w-]*", helps)}


def test_every_file_that_the_source_spells_out_is_named():
    source = "".join(path.read_text("utf-8") for path in Path(sn.__path__[0]).rglob("*.py"))
    files = {*re.findall(r'"([\w.]+\.(?:csv|jsonl?|nc|npz|mat|svg|graphml))"', source)}
    # A panel's files take the names of the methods.
    files |= {f"{name}.csv" for name in ("contemporaneous", "individual", "level_correlations")}
    assert "edges.csv" in files
    assert not files - {*re.findall(r"[\w.]+", ALL_CODE)}


@pytest.mark.usefixtures("chartless")
def test_what_the_commands_write_is_named(sdenet, tmp_path):
    fit = shutil.copy(STORED["format_5"], tmp_path / "posterior.nc")
    new = tmp_path / "new.txt"
    new.write_text("time,a,b\n" + "".join(f"{t},{t % 3},{t % 4}\n" for t in range(8)))
    sdenet("effects", fit)
    sdenet("effects", fit, "--times", "1")
    sdenet("system", fit, "--times", "1")
    sdenet("predict", fit, "--data", new, "--times", "8", "--steady", "--draws", "8")
    sdenet("evaluate", fit, new)
    sdenet("suggest", fit)
    written = {path for path in tmp_path.iterdir() if path != new}
    columns = {p.name: pd.read_csv(p).columns if p.suffix == ".csv" else () for p in written}
    assert len(columns) > 10
    assert not {name: x for name, each in columns.items() if (x := unnamed(name, each))}


@pytest.mark.filterwarnings("ignore:.*selected")
@pytest.mark.parametrize(
    ("stored", "method", "arguments"),
    [
        *[
            ("format_5", method, {})
            for method in (
                *("edges", "input_edges", "common_causes", "common_courses", "noise"),
                *("diagnostics", "most_probable_topology", "trajectories", "residuals"),
                *("baselines", "contemporaneous", "individual", "level_correlations"),
            )
        ],
        *[
            ("format_5", method, {"source": "a", "target": "b"})
            for method in ("impulse_response", "frequency_response", "response_curve")
        ],
        ("format_3", "differences", {}),
        ("format_3", "evaluate", {"pointwise": True}),
    ],
)
def test_every_column_of_a_table_is_named(stored, method, arguments):
    posterior = sn.load(STORED[stored])
    table = getattr(posterior, method)(**arguments)
    columns = [*table.columns, *filter(None, table.index.names)]
    if method == "differences":
        columns = [re.sub(r"^(gain|low|high)_.*", r"\1_NAME", name) for name in columns]
    assert not unnamed(f"{method}(", columns)


def test_every_part_of_a_summary_and_of_a_saved_fit_is_named():
    summary = sn.load(STORED["format_5"]).summary()
    names = {*summary, *summary["convergence"], *summary["model_check"], *summary["diagnostics"]}
    for tree in (sn.load(path).tree for path in STORED.values()):
        names |= {*tree.attrs, *tree.children}
        names |= {name for group in tree.children.values() for name in group.data_vars}
    # Only formats 2 and 3 have it.
    assert not unnamed("summary.json", names - {"model_probability"})


def anchors(path):
    """As GitHub makes them."""
    prose = re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda path: path.name)
def test_links_resolve(page):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    for name in re.findall(r"\btests/[\w/.]*\w", text):
        assert (ROOT / name).exists(), name
