"""Numbers in sentences."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(probability: float) -> str:
    """Rounding must not turn an estimate into a certainty."""
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def unlike(name: str, others: tuple[str, ...]) -> str:
    """The name, in as many brackets as set it apart from the others."""
    return unlike(f"({name})", others) if name in others else name


def singular(unit: str) -> str:
    return unit.removesuffix("s") if len(unit) > 3 else unit


def duration(number: str, unit: str) -> str:
    return f"{number} {singular(unit) if number == '1' else unit}".strip()
