import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdenet_jax.data.spreadsheet import escape_name, read_rows, unescape_name


@settings(max_examples=200)
@given(st.text("'=+-@ \t\ra", max_size=5))
def test_escaping_is_safe_and_exact(name):
    escaped = escape_name(name)
    assert not escaped.lstrip().startswith(tuple("=+-@"))
    assert unescape_name(escaped) == name


def test_ordinary_names_are_untouched():
    assert [escape_name(name) for name in ("IL-6", "5'UTR", "'a")] == ["IL-6", "5'UTR", "'a"]


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_rows_of_any_delimiter(delimiter, tmp_path):
    text = 'source|target\r\n\r\n"a, b"|c\r\nc|d\r\n'.replace("|", delimiter)
    (tmp_path / "edges").write_bytes(text.encode("utf-16"))
    assert read_rows(tmp_path / "edges") == [["source", "target"], ["a, b", "c"], ["c", "d"]]
