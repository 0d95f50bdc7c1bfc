"""`--help` in two plain columns, with the flags under their headings."""

import inspect
import itertools
import re
import textwrap
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from sdenet_jax.options import Function, spell_out

Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that this command did not write.")
]

_KINDS = {"int": "N", "float": "NUMBER", "str": "TEXT", "path": "PATH", "bool": ""}
_INDENT = 28


def takes_keywords_of(function: Callable) -> Callable[[Function], Function]:
    """Give a command a flag for each of the function's keywords, with its docstring's words."""
    listed = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(function) or "", re.M)
    texts = {name: " ".join(text.replace("`", "").split()) for name, text in listed}
    flags = [
        each.replace(kind=each.KEYWORD_ONLY, annotation=Annotated[each.annotation, flag])
        for each in inspect.signature(function).parameters.values()
        for flag in [Option(help=texts.get(each.name))]
    ]
    return lambda command: spell_out(command, flags)


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                title = getattr(parameter, "rich_help_panel", None) or usual
                text = re.sub(r"default: \((.*)\)", r"default: \1", record[1])
                text = re.sub(r"\s*\[default: no-[\w-]+\]", "", text)
                name = parameter.metavar if usual == "Arguments" else None
                sections.setdefault(title, []).append((name or _without_types(record[0]), text))
        for title in sorted(sections, key=lambda title: title not in ("Arguments", "Options")):
            with formatter.section(title):
                _write_rows(formatter, sections[title])


def _write_rows(formatter: Any, rows: list[tuple[str, str]]) -> None:
    """Lines break between words only."""
    width = max(formatter.width - _INDENT, 20)
    for name, text in rows:
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        if len(name) + 4 > _INDENT:
            lines.insert(0, "")
        for label, line in itertools.zip_longest([f"  {name}"], lines, fillvalue=""):
            formatter.write(f"{label:<{_INDENT}}{line}".rstrip() + "\n")


def _without_types(usage: str) -> str:
    """Typer names a value by its Python type, as in <list[Path]>."""
    return re.sub(r"<(?:list\[)?(\w+)\]?>", lambda x: _KINDS.get(x[1].lower(), ""), usage).strip()
