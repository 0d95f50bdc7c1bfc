"""The figures of Tables I to VII in Wang, Jin and Gonçalves, to set beside ours."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    family: str
    lengths: tuple[int, int, int]
    scores: tuple[str, str]
    rows: dict[str, tuple[float, ...]]
    """Per method, under our name for it: the two scores at each length in turn."""

    @property
    def suites(self) -> tuple[str, ...]:
        return tuple(f"{self.family}_{length}" for length in self.lengths)


_SELECTION = ("precision", "recall")
_RANKING = ("auprc", "auroc")

TABLES = {
    "table1": Table(
        "random_20dB",
        (40, 60, 80),
        _SELECTION,
        {
            "gsbl": (14.9, 37.9, 13.4, 52.8, 14.2, 68.0),
            "kernel-tc": (8.4, 4.5, 15.0, 11.5, 28.5, 54.0),
            "kernel-ss": (15.6, 59.5, 17.2, 83.7, 22.3, 93.8),
            "kernel-dc": (18.2, 55.2, 22.6, 82.9, 31.1, 93.8),
            "paper-tc": (66.5, 92.7, 79.5, 95.2, 85.4, 98.2),
            "paper-ss": (63.3, 99.1, 64.7, 100.0, 69.7, 100.0),
            "paper-dc": (63.7, 95.0, 76.1, 98.1, 85.4, 98.6),
        },
    ),
    "table2": Table(
        "random_10dB",
        (80, 100, 120),
        _SELECTION,
        {
            "gsbl": (14.4, 67.9, 14.7, 78.2, 14.3, 82.4),
            "kernel-tc": (21.0, 15.3, 31.6, 23.4, 54.5, 23.4),
            "kernel-ss": (23.6, 90.2, 35.8, 93.7, 42.5, 98.0),
            "kernel-dc": (29.6, 87.9, 39.7, 95.9, 51.8, 98.1),
            "paper-tc": (81.7, 97.3, 86.8, 99.1, 92.1, 98.6),
            "paper-ss": (72.8, 100.0, 71.2, 100.0, 72.8, 100.0),
            "paper-dc": (81.6, 96.9, 83.9, 99.1, 89.5, 98.5),
        },
    ),
    "table3": Table(
        "random_0dB",
        (100, 120, 140),
        _SELECTION,
        {
            "gsbl": (15.0, 72.1, 14.8, 78.6, 15.4, 87.5),
            "kernel-tc": (25.7, 30.4, 31.0, 33.7, 36.5, 46.8),
            "kernel-ss": (32.7, 85.2, 40.2, 94.7, 48.2, 96.2),
            "kernel-dc": (30.7, 86.0, 35.3, 88.1, 48.2, 92.5),
            "paper-tc": (76.6, 94.5, 80.4, 92.9, 87.0, 96.9),
            "paper-ss": (60.1, 97.4, 61.6, 99.6, 62.9, 99.6),
            "paper-dc": (72.5, 90.6, 77.4, 93.2, 81.9, 93.5),
        },
    ),
    "table4": Table(
        "random_10dB",
        (80, 100, 120),
        _RANKING,
        {
            "arni": (16.9, 66.2, 18.9, 69.7, 18.2, 66.8),
            "dyngenie3": (13.5, 44.0, 13.8, 47.4, 14.5, 45.9),
            "genie3": (33.4, 68.0, 32.0, 67.3, 34.8, 68.9),
            "gsbl": (18.7, 58.3, 22.2, 64.1, 25.8, 64.8),
            "bingo": (56.6, 82.4, 63.1, 86.8, 69.1, 88.3),
            "kernel-tc": (22.6, 54.2, 33.0, 57.9, 47.4, 60.0),
            "kernel-ss": (65.7, 86.9, 85.1, 94.3, 92.3, 97.7),
            "kernel-dc": (68.9, 88.3, 81.3, 94.4, 91.1, 97.5),
            "paper-tc": (96.9, 98.7, 97.6, 99.2, 98.0, 99.0),
            "paper-ss": (96.9, 98.7, 99.6, 99.9, 99.6, 99.9),
            "paper-dc": (96.6, 98.9, 97.8, 99.2, 97.7, 99.0),
        },
    ),
    "table5": Table(
        "ring_10dB",
        (60, 80, 100),
        _SELECTION,
        {
            "gsbl": (13.0, 51.8, 14.1, 80.5, 13.7, 78.5),
            "kernel-tc": (15.0, 10.4, 16.0, 14.0, 37.4, 17.5),
            "kernel-ss": (18.2, 73.7, 24.5, 91.9, 30.5, 98.2),
            "kernel-dc": (25.2, 78.1, 30.4, 91.7, 44.7, 95.2),
            "paper-tc": (70.1, 98.5, 83.1, 99.0, 88.8, 100.0),
            "paper-ss": (61.9, 99.5, 69.9, 99.5, 73.7, 100.0),
            "paper-dc": (68.0, 98.0, 84.5, 99.5, 85.0, 98.5),
        },
    ),
    "table6": Table(
        "ring_10dB",
        (60, 80, 100),
        _RANKING,
        {
            "arni": (16.5, 62.4, 18.1, 66.4, 17.7, 67.3),
            "dyngenie3": (15.1, 46.9, 16.0, 43.0, 15.7, 45.4),
            "genie3": (29.7, 66.7, 30.3, 66.4, 34.6, 67.6),
            "gsbl": (16.0, 54.4, 18.7, 60.2, 22.6, 62.9),
            "bingo": (47.2, 79.7, 57.5, 84.2, 58.7, 83.3),
            "kernel-tc": (15.0, 51.5, 20.2, 52.9, 34.1, 56.4),
            "kernel-ss": (39.6, 71.7, 67.3, 88.3, 82.3, 95.4),
            "kernel-dc": (50.2, 78.8, 64.5, 88.2, 77.5, 93.8),
            "paper-tc": (97.7, 99.2, 97.5, 99.5, 98.6, 99.8),
            "paper-ss": (99.2, 99.9, 99.6, 99.9, 99.4, 99.9),
            "paper-dc": (94.9, 98.5, 98.5, 99.8, 98.0, 99.7),
        },
    ),
    "table7": Table(
        "irma",
        (15, 19, 21),
        _RANKING,
        {
            "arni": (47.7, 46.9, 49.3, 56.7, 42.0, 54.2),
            "dyngenie3": (43.3, 39.6, 56.0, 50.0, 49.2, 63.5),
            "genie3": (47.7, 61.5, 49.3, 51.0, 42.0, 57.3),
            "gsbl": (52.3, 60.8, 36.3, 44.5, 52.0, 61.0),
            "bingo": (71.6, 72.9, 54.4, 62.7, 55.8, 60.4),
            "kernel-tc": (34.2, 46.9, 65.1, 61.5, 70.0, 50.0),
            "kernel-ss": (29.8, 37.5, 44.8, 58.3, 40.1, 51.4),
            "kernel-dc": (41.2, 44.3, 75.7, 79.2, 53.5, 55.2),
            "paper-tc": (68.3, 64.6, 87.7, 85.4, 78.7, 71.9),
            "paper-ss": (71.2, 69.8, 85.0, 83.3, 65.8, 69.8),
            "paper-dc": (78.1, 75.5, 70.1, 75.5, 73.9, 71.9),
        },
    ),
}


def published(suite: str, method: str) -> dict[str, float]:
    """The paper's scores for this cell, if any. Our default stands beside its TC kernel."""
    row = "paper-tc" if method == "default" else method.lower()
    figures = {}
    for table in TABLES.values():
        if suite in table.suites and row in table.rows:
            first = 2 * table.suites.index(suite)
            figures.update(zip(table.scores, table.rows[row][first : first + 2], strict=True))
    return figures
