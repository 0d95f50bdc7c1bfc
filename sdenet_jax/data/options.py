"""The options of reading, declared once for `read`, `fit` and the commands."""

import inspect
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar

from sdenet_jax.data.limits import MAX_MAGNITUDE
from sdenet_jax.errors import InputError

Names = str | Sequence[str]
Function = TypeVar("Function", bound=Callable[..., Any])


class Help(NamedTuple):
    text: str
    value: str | tuple[str, ...] | None
    """What a flag's value looks like, or its only choices. None if there is no flag."""


class Options(TypedDict, total=False):
    """What is absent or None is left to be detected."""

    inputs: Annotated[Names | None, Help("Known inputs: names or globs, comma-separated.", "NAMES")]
    ignore: Annotated[Names | None, Help("Columns or variables to leave out.", "NAMES")]
    log: Annotated[bool, Help("Model the logarithms of the nodes.", "")]
    perturbation: Annotated[
        str | tuple[float, float] | None,
        Help("When each experiment was perturbed, in unknown places.", "START:END"),
    ]
    knockout: Annotated[Names | None, Help("A list of clamped nodes.", "GENE[@EXPERIMENT][=LEVEL]")]
    steady_state: Annotated[
        Any, Help("Measurements at rest: a row each, with an optional knockout column.", "FILE")
    ]
    samples: Annotated[Any, Help("A table of each sample's name, time and condition.", "FILE")]
    top: Annotated[int | None, Help("Keep the N variables that change most beyond noise.", "N")]
    interpolation: Annotated[str | None, Help("Of all inputs, or as NAME=hold.", "linear|hold")]
    step: Annotated[float | None, Help("The time between rows, if there are no times.", "NUMBER")]
    time_column: Annotated[str | None, Help("The column of times, or its parts.", "NAME")]
    experiment_column: Annotated[Names | None, Help("What tells experiments apart.", "NAMES")]
    split: Annotated[
        str | None, Help("Where else experiments start.", ("restarts", "blank-lines", "none"))
    ]
    layout: Annotated[str | None, Help("Of the table.", ("wide", "long", "rows", "blocks"))]
    join: Annotated[str | None, Help("Join files on time, or keep them apart.", ("time", "none"))]
    missing: Annotated[Names | None, Help("Numbers or words for 'not measured'.", "CODES|none")]
    screen: Annotated[str | None, Help("Values that would mislead.", ("mend", "warn", "none"))]
    sheet: Annotated[Names | None, Help("The sheets, files or arrays within a file.", "NAMES")]
    encoding: Annotated[str | None, Help("Of text files, such as cp1252.", "NAME")]
    decimal: Annotated[str | None, Help("The decimal mark.", (".", ","))]
    date_order: Annotated[str | None, Help("Of day, month and year.", ("dmy", "mdy", "ymd"))]
    times: Annotated[Any, Help("For arrays, the rows' times: one vector, or one per array.", None)]
    names: Annotated[Sequence[str] | None, Help("For arrays, the name of each variable.", None)]


HELP: dict[str, Help] = {k: hint.__metadata__[0] for k, hint in Options.__annotations__.items()}
PARAMETERS = [
    inspect.Parameter(
        keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if hint.__origin__ is bool else None,
        annotation=hint.__origin__,
    )
    for keyword, hint in Options.__annotations__.items()
]


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-") if HELP[keyword].value is not None else f"{keyword}="


def spell_out(function: Function, parameters: Sequence[inspect.Parameter]) -> Function:
    """Show these parameters in place of the function's `**keywords`."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    function.__dict__["__signature__"] = signature.replace(parameters=[*own, *parameters])
    del function.__annotations__[rest.name]
    function.__annotations__.update({each.name: each.annotation for each in parameters})
    return function


def takes_options(function: Function) -> Function:
    """List the options in the function's signature, type hints and docstring."""
    lines = [
        f"    {keyword}: {text}" + (f" `{'`, `'.join(form)}`." if isinstance(form, tuple) else "")
        for keyword, (text, form) in HELP.items()
    ]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keyword Args:", *lines])
    return spell_out(function, PARAMETERS)


def check_options(options: Options) -> None:
    for keyword, given in options.items():
        if keyword not in HELP:
            raise TypeError(f"got an unexpected keyword argument {keyword!r}")
        choices = HELP[keyword].value
        if isinstance(choices, tuple) and given is not None and given not in choices:
            listed = " or ".join(map(repr, choices))
            raise InputError(f"{flag(keyword)} must be {listed}, not {given!r}.")
    step, top = options.get("step"), options.get("top")
    if top is not None and not (isinstance(top, Integral) and top > 0):
        raise InputError(f"--top must be a positive whole number, not {top!r}.")
    if step is not None and not (isinstance(step, Real) and 0 < step < MAX_MAGNITUDE):
        raise InputError(f"--step must be a positive number, not {step!r}.")
    timed = [k for k in ("time_column", "samples", "times") if options.get(k) is not None]
    if step and timed:
        raise InputError(f"--step is for data without times. Give it or {flag(timed[0])}.")
