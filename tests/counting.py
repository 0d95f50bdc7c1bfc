"""What can be counted in a program without running it: kernels, loops and float64 arithmetic."""

import functools
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from jax.extend.core import JaxprEqn, jaxprs_in_params

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = .*? ([a-z][a-z-]*)\(")
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_ARITHMETIC = {"add", "add_any", "sub", "mul", "div", "max", "min", "square", "integer_pow", "pow"}
_ARITHMETIC |= {"exp", "log", "log1p", "sqrt", "rsqrt", "tanh", "logistic", "erf_inv", "round"}
_ARITHMETIC |= {"reduce_sum", "reduce_max", "reduce_min", "cumsum"}


def kernels(compiled: str) -> int:
    """In the text of a compiled program: operations after fusion, times their loops' trips.

    A loop of unknown length counts once.
    """
    blocks = re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", compiled, re.M | re.S)
    bodies = dict(blocks)

    @functools.cache
    def count(name: str) -> int:
        return sum(map(of_line, bodies[name].splitlines()))

    def of_line(line: str) -> int:
        if not (found := _INSTRUCTION.match(line)) or found[1] in _NO_KERNEL:
            return 0
        if found[1] not in ("while", "call"):
            return 1
        trips = re.search(r'known_trip_count":\{"n":"(\d+)', line)
        return count(re.findall(r"(?:body|to_apply)=%([\w.-]+)", line)[0]) * int(
            trips[1] if trips else 1
        )

    return count(re.findall(r"^ENTRY %(\S+)", compiled, re.M)[0])


def equations(jaxpr: Any, trips: int = 1) -> Iterator[tuple[JaxprEqn, int]]:
    """All that a GPU would run of a traced program, each with how often."""
    for each in jaxpr.eqns:
        yield each, trips
        inner = list(jaxprs_in_params(each.params))
        if platforms := each.params.get("branches_platforms"):
            pairs = zip(inner, platforms, strict=True)
            inner = [next(part for part, names in pairs if names is None or "cuda" in names)]
        for part in inner:
            yield from equations(part, trips * each.params.get("length", 1))


def open_loops(jaxpr: Any) -> int:
    """Those whose length depends on the data. A GPU asks the host about each of their trips."""
    names = (each.primitive.name for each, _ in equations(jaxpr))
    return sum(name in ("while", "random_gamma") for name in names)


def arithmetic(jaxpr: Any) -> Counter[str]:
    """Floating-point operations, by the name of their type."""
    total: Counter[str] = Counter()
    for each, trips in equations(jaxpr):
        if operations := _operations(each):
            kind: Any = each.outvars[0].aval
            total[kind.dtype.name] += trips * operations * (kind.dtype.kind == "f")
    return +total


def _operations(equation: JaxprEqn) -> int:
    name = equation.primitive.name
    shapes: list[Any] = [
        getattr(each.aval, "shape", ()) for each in (*equation.invars, *equation.outvars)
    ]
    if name == "dot_general":
        summed = equation.params["dimension_numbers"][0][0]
        return 2 * math.prod(shapes[-1]) * math.prod(shapes[0][axis] for axis in summed)
    if name in ("cholesky", "triangular_solve"):
        return math.prod(shapes[-1]) * shapes[0][-1] // (3 if name == "cholesky" else 1)
    return max(map(math.prod, shapes)) if name in _ARITHMETIC else 0
