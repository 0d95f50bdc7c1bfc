"""Numbers in sentences."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unlike(name: str, others: tuple[str, ...]) -> str:
    """The name, in as many brackets as set it apart from the others."""
    return unlike(f"({name})", others) if name in others else name


def duration(number: str, unit: str) -> str:
    is_plural = unit.endswith("s") and len(unit) > 3
    return f"{number} {unit[:-1] if number == '1' and is_plural else unit}".strip()
