"""Numbers such as -7999 and 9.97e36 that stand for a missing value."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sdenet_jax.data.names import missing_codes, quote

_NINES = [10**digits - rest for digits in range(2, 11) for rest in (1, 0.1, 0.01)]
_OTHERS = [998, 9998, 9990, 6999, 7999, 8999, 777, 7777, 888, 8888, 888.8, 32767, 32768, 65535]
_CODES = np.round([*_NINES, *_OTHERS, 2**31 - 1, 2**31], 2)
# Less usual, so they are only pointed out: -5555, -777.7 and -9.99.
_DOUBTFUL = np.round([-9.99, *(-d * n for d in range(2, 9) for n in (111, 111.1, 1111, 11111))], 2)
_UNMISTAKABLE = [-nines for nines in _NINES if nines >= 9999]
_HUGE = 1e19
# Among this many variables, some count happens to be 999.
_MANY = 200
_Distance = Literal["near", "far", "impossible"]


def blank_codes(table: NDArray, names: Sequence[str], missing: Any, may_guess: bool) -> list[str]:
    """Blank the given codes, or else those that cannot be measurements. Warn of the doubtful."""
    warnings, (numbers, words) = [], missing_codes(missing)
    if numbers or (missing is not None and not words) or "none" in words:
        for code in numbers:
            tolerance = 1e-3 if abs(code) > _HUGE else 1e-7
            table[np.isclose(table, code, rtol=tolerance, atol=0)] = np.nan
    else:
        size = np.nan_to_num(np.abs(table))
        suspect = np.isin(size.round(2), _CODES) | (size >= _HUGE)
        largest, enough = size == size.max(axis=0), (size > 0).sum(axis=0) > 4
        second = np.where(largest, 0, size).max(axis=0)  # Zero in a switch, which has no code.
        suspect |= largest & enough & (size > 1000 * second) & (second > 0)
        if len(names) > _MANY:
            suspect &= (table < 0) | (size >= _HUGE) | (table == 9999) | (table == 99999)
        else:
            suspect |= np.isin(table, _DOUBTFUL)
            suspect |= enough & _lone_negative(np.where(suspect, np.nan, table))
        suspected = np.flatnonzero(suspect.any(axis=0)).tolist()
        verdicts = [(j, *each) for j in suspected for each in _judge(table[:, j], suspect[:, j])]
        # A table has one code throughout, also where the values reach nearly as far.
        certain = {code for _, code, distance in verdicts if distance == "impossible"}
        for j, code, distance in verdicts:
            holds = f"{quote(names[j])} holds {code:g}, far from its other values"
            is_shared = code in certain and (distance == "far" or code <= -999)
            if may_guess and (distance == "impossible" or is_shared):
                table[table[:, j] == code, j] = np.nan
                advice = "If it is real, give --missing none."
                warnings.append(f"{holds}, which was taken as missing. {advice}")
            elif distance != "near":
                warnings.append(f"{holds}. If that means 'missing', give --missing={code:.10g}.")
    if len(warnings) > 10:
        warnings[9:] = [f"The same holds for {len(warnings) - 9} more codes for 'missing'."]
    return warnings


def _lone_negative(table: np.ndarray) -> np.ndarray:
    """A round number such as -1 that is alone below zero, and not just a step below the rest."""
    least = np.fmin.reduce(table)
    others = np.where(table == least, np.nan, table)
    is_round = (least % 1 == 0) | (least == -9.9)
    stands_out = (others % 1 > 0).any(axis=0) | (-least > np.fmax.reduce(others))
    return (table == least) & (least < 0) & ~(others < 0).any(axis=0) & is_round & stands_out


def _judge(column: np.ndarray, suspect: np.ndarray) -> Iterator[tuple[float, _Distance]]:
    """Each suspect, and how it lies to the other values."""
    others = column[~suspect & ~np.isnan(column)]
    for code in np.unique(column[suspect]) if others.size else ():
        ratio = abs(code) / max(np.abs(others).max(), 1e-200)
        if abs(code) >= _HUGE:
            is_sure = is_far = ratio > 1e6
        else:
            is_sure = (code < 0 <= others.min()) or (ratio > 5 and not 0 < code < 100)
            is_sure = is_sure or (code in _UNMISTAKABLE and code < others.min())
            is_far = is_sure or max(others.min() - code, code - others.max()) > np.ptp(others) / 2
            is_sure = is_sure and round(abs(code), 2) in _CODES
        yield code, "impossible" if is_sure and others.size >= 3 else "far" if is_far else "near"
