"""Every option, declared once. Signatures, flags, checks, checkpoints and summaries follow."""

import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar

from sdenet_jax.errors import InputError

Names = str | Sequence[str]
Function = TypeVar("Function", bound=Callable[..., Any])

KNOWN, MODEL, RUN, FILES = "What you know", "Model", "Sampling", "Reading the files"
USUAL_REFINE = 3
"""Grid steps per sampling interval, until the data ask for more or fewer."""


class Rule(NamedTuple):
    holds: Callable[[Any], bool]
    words: str
    """They complete "It must be"."""


def whole(least: int) -> Rule:
    return Rule(
        lambda x: isinstance(x, Integral) and int(x) >= least, f"a whole number from {least} up"
    )


def one_of(choices: Sequence[str]) -> Rule:
    return Rule(lambda x: x in choices, f"one of {', '.join(choices)}")


def _below(limit: float, words: str) -> Rule:
    return Rule(lambda x: isinstance(x, Real) and 0 < float(x) < limit, words)


_SEED = Rule(lambda x: whole(0).holds(x) and x < 2**32, f"a whole number from 0 to {2**32 - 1}")


class Option(NamedTuple):
    text: str
    value: str | tuple[str, ...] | None
    """What a flag's value looks like, or the only words that it takes. None if there is no flag."""
    section: str = FILES
    """Its heading in `--help`."""
    default: Any = None
    """What None stands for. If that too is None, the data decide."""
    rule: Rule | None = None
    may_change: bool = False
    """May a resumed run have another value than its checkpoint?"""


def _is_encoding(name: Any) -> bool:
    try:
        return isinstance("a".encode(name), bytes)
    except (LookupError, TypeError, ValueError):
        return False


class Options(TypedDict, total=False):
    """Of `read`. What is absent or None is left to be detected."""

    inputs: Annotated[
        Names | None, Option("Known inputs: names or globs, comma-separated.", "NAMES", KNOWN)
    ]
    ignore: Annotated[Names | None, Option("Columns or variables to leave out.", "NAMES")]
    log: Annotated[bool, Option("Model the logarithms of the nodes.", "", MODEL, False)]
    perturbation: Annotated[
        str | tuple[float, float] | None,
        Option("When each experiment was perturbed, in unknown places.", "START:END", KNOWN),
    ]
    knockout: Annotated[
        Names | None, Option("A list of clamped nodes.", "GENE[@EXPERIMENT][=LEVEL]", KNOWN)
    ]
    groups: Annotated[
        str | None,
        Option(
            "Links may differ between its values, which may change in time.",
            "COLUMN",
            KNOWN,
            rule=Rule(lambda x: isinstance(x, str | Integral), "the name of one column"),
        ),
    ]
    steady_state: Annotated[
        Any,
        Option("Measurements at rest: a row each, and maybe a knockout column.", "FILE", KNOWN),
    ]
    samples: Annotated[Any, Option("A table of each sample's name, time and condition.", "FILE")]
    top: Annotated[
        int | None,
        Option("Keep the N variables that change most beyond noise.", "N", rule=whole(1)),
    ]
    interpolation: Annotated[str | None, Option("Of all inputs, or as NAME=hold.", "linear|hold")]
    step: Annotated[
        float | None,
        Option("Between rows without times.", "NUMBER", rule=_below(1e100, "a positive number")),
    ]
    time_column: Annotated[str | None, Option("The column of times, or its parts.", "NAME")]
    experiment_column: Annotated[Names | None, Option("What tells experiments apart.", "NAMES")]
    split: Annotated[
        str | None, Option("Where else experiments start.", ("restarts", "blank-lines", "none"))
    ]
    layout: Annotated[str | None, Option("Of the table.", ("wide", "long", "rows", "blocks"))]
    join: Annotated[str | None, Option("Join files on time, or keep them apart.", ("time", "none"))]
    missing: Annotated[Names | None, Option("Numbers or words for 'not measured'.", "CODES|none")]
    screen: Annotated[str | None, Option("Values that would mislead.", ("mend", "warn", "none"))]
    sheet: Annotated[Names | None, Option("The sheets, files or arrays within a file.", "NAMES")]
    encoding: Annotated[
        str | None,
        Option(
            "Of text files that are neither Unicode nor cp1252.",
            "NAME",
            rule=Rule(_is_encoding, "the name of an encoding, such as cp1251 or gbk"),
        ),
    ]
    decimal: Annotated[str | None, Option("The decimal mark.", (".", ","))]
    date_order: Annotated[str | None, Option("Of day, month and year.", ("dmy", "mdy", "ymd"))]
    times: Annotated[Any, Option("For arrays, the rows' times: one vector, or one each.", None)]
    names: Annotated[Sequence[str] | None, Option("For arrays, the name of each variable.", None)]


class FitOptions(Options, total=False):
    """Of `fit`, which takes those of `read` too."""

    out: Annotated[
        str | os.PathLike[str] | None, Option("A folder for the results and checkpoints.", None)
    ]
    prior: Annotated[
        Any, Option("source,target,probability; 0 forbids a link and 1 forces it.", "FILE", KNOWN)
    ]
    regulators: Annotated[
        Any, Option("The only nodes that may drive others: names, globs or a file.", "NAMES", KNOWN)
    ]
    nonlinear: Annotated[
        bool | None, Option("Let links saturate, as those of amounts do by default.", "", MODEL)
    ]
    noise: Annotated[
        str | None,
        Option(
            "Of the measurements: plain, with outliers, or also growing with the level.",
            ("gaussian", "heavy", "expression"),
            MODEL,
        ),
    ]
    constant: Annotated[bool | None, Option("Allow basal rates, as is the default.", "", MODEL)]
    common: Annotated[
        str | None, Option("Allow for causes that nodes share.", ("auto", "none"), MODEL, "auto")
    ]
    baselines: Annotated[
        str | None,
        Option(
            "Give each experiment or person own levels; auto does so if they clearly differ.",
            ("auto", "shared", "experiment"),
            MODEL,
            "auto",
        ),
    ]
    timing: Annotated[
        str | None,
        Option(
            "Do links act all the time, or only from one sample to the next, as in a diary?",
            ("auto", "continuous", "discrete"),
            MODEL,
        ),
    ]
    holdout: Annotated[
        float | None,
        Option(
            "Keep this share of each experiment's end out of the fit, and score forecasts of it.",
            "SHARE",
            MODEL,
            rule=_below(1, "a share between 0 and 1, such as 0.2"),
        ),
    ]
    evidence: Annotated[
        float | None,
        Option(
            "Rows' worth of evidence to count. By default, as many as the model's fit allows.",
            "ROWS",
            MODEL,
            rule=_below(math.inf, "a number of rows above 0, such as 500"),
        ),
    ]
    preset: Annotated[str | None, Option("The model and sampler as published.", ("paper",), MODEL)]
    kernel: Annotated[
        Any, Option("Of the links; relay by default. Or a `Kernel`.", "relay|tc|dc|ss", MODEL)
    ]
    basis: Annotated[
        Any,
        Option(
            "Of the links; laguerre by default. Or a `Basis`.", "laguerre|truncated|pseudo", MODEL
        ),
    ]
    refine: Annotated[
        int | None, Option("Grid steps per sampling interval.", "N", MODEL, rule=whole(1))
    ]
    slots: Annotated[
        int | None,
        Option("Parents per node at first; raised if it binds.", "N", MODEL, rule=whole(1)),
    ]
    fdr: Annotated[
        float | None,
        Option(
            "Select links at this false discovery rate, and not at a probability of 0.5.",
            "SHARE",
            MODEL,
            rule=_below(1, "a share between 0 and 1, such as 0.1"),
            may_change=True,
        ),
    ]
    sampler: Annotated[
        str | None,
        Option(
            "The last two sample the path. The default, auto, takes collapsed where it suits.",
            ("auto", "collapsed", "fast", "paper"),
            RUN,
        ),
    ]
    chains: Annotated[
        int | None,
        Option(
            "How many chains. By default more are added until they agree.", "N", RUN, rule=whole(1)
        ),
    ]
    sweeps: Annotated[
        int | None,
        Option(
            "Of each chain, warm-up included. It turns automatic stopping off.",
            "N",
            RUN,
            rule=whole(8),
            may_change=True,
        ),
    ]
    max_seconds: Annotated[
        float | None,
        Option(
            "Sample until settled, or for this long.",
            "SECONDS",
            RUN,
            rule=_below(math.inf, "a positive number"),
            may_change=True,
        ),
    ]
    precision: Annotated[
        str | None, Option("Of the sampler.", ("float64", "float32"), RUN, "float64")
    ]
    seed: Annotated[
        int | None, Option("It fixes the result, unless time runs out.", "N", RUN, 0, _SEED)
    ]
    plan: Annotated[
        str | None,
        Option(
            "A few chains at a time, or many short ones at once. By default the device decides.",
            ("cpu", "accelerator"),
            RUN,
        ),
    ]
    start: Annotated[
        Any, Option("A position for the chains to start at, or a stack of positions.", None)
    ]
    moves: Annotated[
        Any, Option("Further moves of each sweep: move(key, state, model) -> (state, info).", None)
    ]
    resume: Annotated[
        bool,
        Option(
            "Go on from the checkpoint in the folder, with its settings where none are given. "
            "More sweeps or seconds extend a run that has ended.",
            "",
            RUN,
            False,
        ),
    ]
    overwrite: Annotated[
        bool, Option("Replace files that have a result's name but are no fit's.", "", RUN, False)
    ]
    distributed: Annotated[
        bool, Option("Join the other processes of a cluster job, as under Slurm.", "", RUN, False)
    ]
    report: Annotated[bool, Option("Write report.html.", "", RUN, True)]
    progress: Annotated[bool, Option("Show what was read, and a progress bar.", "", RUN, True)]


OPTIONS: dict[str, Option] = {k: v.__metadata__[0] for k, v in FitOptions.__annotations__.items()}
READING = tuple(Options.__annotations__)
SETTLED_BY_A_FIT = "inputs", "log", "perturbation", "steady_state", "top", "interpolation", "screen"
"""Those of reading that new data for a fit cannot choose."""


def flag(keyword: str) -> str:
    is_flag = OPTIONS[keyword].value is not None
    return "--" + keyword.replace("_", "-") if is_flag else f"{keyword}="


def parameter(keyword: str) -> inspect.Parameter:
    """Only a switch shows its default, so that a resumed run can tell what was given."""
    hint = FitOptions.__annotations__[keyword].__origin__
    default = OPTIONS[keyword].default if hint is bool else None
    return inspect.Parameter(
        keyword, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint
    )


def spell_out(function: Function, parameters: Sequence[inspect.Parameter]) -> Function:
    """Show these parameters in place of the function's `**keywords`."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    function.__dict__["__signature__"] = signature.replace(parameters=[*own, *parameters])
    del function.__annotations__[rest.name]
    function.__annotations__.update({each.name: each.annotation for each in parameters})
    return function


def takes_options(function: Function) -> Function:
    """List the options of its `**options: Unpack[...]` in a function's signature and docstring."""
    keywords = function.__annotations__["options"].__args__[0].__annotations__
    lines = [inspect.getdoc(function) or "", "", "Keyword Args:"]
    for keyword in keywords:
        text, value, _, default, *_ = OPTIONS[keyword]
        choices = f" `{'`, `'.join(value)}`." if isinstance(value, tuple) else ""
        lines.append(
            f"    {keyword}: {text}{choices}" + f" By default {default}." * (default is not None)
        )
    function.__doc__ = "\n".join(lines)
    return spell_out(function, [parameter(keyword) for keyword in keywords])


def require(keyword: str, given: Any, rule: Rule) -> None:
    if given is not None and not rule.holds(given):
        raise InputError(f"{flag(keyword)} must be {rule.words}, not {given!r}.")


def check_options(options: Mapping[str, Any], known: Sequence[str] = tuple(OPTIONS)) -> None:
    for keyword, given in options.items():
        if keyword not in known:
            raise TypeError(f"got an unexpected keyword argument {keyword!r}")
        option = OPTIONS[keyword]
        if rule := one_of(option.value) if isinstance(option.value, tuple) else option.rule:
            require(keyword, given, rule)
    timed = [k for k in ("time_column", "samples", "times") if options.get(k) is not None]
    if options.get("step") and timed:
        raise InputError(f"--step is for data without times. Give it or {flag(timed[0])}.")
