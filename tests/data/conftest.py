import pytest

from sdenet_jax.data.read import read


@pytest.fixture
def read_text(tmp_path):
    """Read text or bytes as the file series.csv."""

    def _read(content, **options):
        path = tmp_path / "series.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return _read


@pytest.fixture(scope="session")
def contents():
    """A series as plain lists: per experiment, rows of time and nodes, with None where missing."""

    def _contents(series):
        return [
            [
                [time, *(None if value != value else value for value in row)]
                for time, row in zip(e.times.tolist(), e.values.tolist(), strict=True)
            ]
            for e in series.experiments
        ]

    return _contents


@pytest.fixture
def write(tmp_path):
    """Write files from a dictionary of names and texts, and give their paths."""

    def _write(texts):
        for name, text in texts.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return [tmp_path / name for name in texts]

    return _write
