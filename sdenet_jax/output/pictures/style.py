"""Colours and labels."""

import unicodedata
from typing import Any

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shape shows the sign too.
RAISES = "#0072b2"
LOWERS = "#d55e00"
INK = "#1f2933"
MUTED = "#66727f"
FAINT = "#e4e8ec"
PATH = "#00806b"
COMMON = "#a3457f"
UNSETTLED = "#8a5d00"
FORECAST = "#c77700"
CHAINS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333")


def sign_colour(sign: float) -> str:
    return RAISES if sign > 0 else LOWERS if sign < 0 else MUTED


def clear_sign(low: Any, high: Any) -> Any:
    """The gain's sign, or 0 where its interval allows both. Takes numbers or columns."""
    return 1 * (low > 0) - 1 * (high < 0)


def shorten(name: str, most: int) -> str:
    """Keep both ends, since numbered names differ in their last characters."""
    name = "".join("�" if unicodedata.category(each) == "Cc" else each for each in name)
    if len(name) <= most:
        return name
    tail = most // 3
    return f"{name[: most - tail - 1]}…{name[-tail:]}"


def text_width(text: str) -> float:
    """A generous guess, in units of the font size."""
    return sum(
        1.0 if unicodedata.east_asian_width(each) in "WF" else 0.74 if each.isupper() else 0.62
        for each in text
    )
