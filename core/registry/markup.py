"""Writes tables as Markdown, reStructuredText, HTML or LaTeX, with all text escaped."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal
from unicodedata import category

from termwise.registry.formulas import typeset
from termwise.registry.latex import latex_formula, latex_text

Kind = Literal["text", "code", "math", "display"]
Line = list[tuple[Kind, str]]
Cell = list[Line]

_INLINE = re.compile(r":math:`([^`]+)`|``([^`]+)``")
#: Unicode's categories of spaces and of invisible characters, which could act on a reader's tools.
_BLANKS = ("Cc", "Cf", "Cs", "Zl", "Zp", "Zs")


@dataclass(frozen=True)
class Table:
    """A title, column headings and rows. A cell is a list of lines, a line a list of spans."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def prose(text: str) -> Line:
    """Split a docstring's text into spans; only ``:math:`` and double backquotes are markup."""
    kinds: tuple[Kind, ...] = ("text", "math", "code")
    return [(kinds[k % 3], part) for k, part in enumerate(_INLINE.split(text)) if part]


def _write_line(line: Line, writers: Mapping[str, Callable[[str], str]]) -> str:
    parts = []
    for kind, text in line:
        text = "".join(" " if category(c) in _BLANKS else c for c in text)
        if kind in ("text", "code"):
            parts.append(writers[kind](text))
        elif formula := typeset(text):
            parts.append(writers["math"](r"\displaystyle " * (kind == "display") + formula))
        else:
            parts.append(writers["code"](text))
    return "".join(parts)


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_{}\[\]|$~#!]", r"\\\g<0>", html.escape(text, quote=False))
    return escaped.replace("://", r"\://")


def _markdown_code(text: str) -> str:
    return _markdown_text(text) if set(text) & set("`|<\\") else f"`{text}`"


def _markdown(tables: Sequence[Table]) -> Iterator[str]:
    writers = {"text": _markdown_text, "code": _markdown_code, "math": "${}$".format}
    for table in tables:
        yield f"# {_markdown_text(table.title)}\n"
        yield f"| {' | '.join(table.headings)} |"
        yield "|---" * len(table.headings) + "|"
        for row in table.rows:
            cells = ("<br>".join(_write_line(line, writers) for line in cell) for cell in row)
            yield f"| {' | '.join(cells)} |"
        yield ""


def _rst_text(text: str) -> str:
    return re.sub(r"[\\`*_|<>:@]", r"\\\g<0>", text)


def _rst(tables: Sequence[Table]) -> Iterator[str]:
    # An escaped space lets inline markup touch its neighbours, and leaves nothing behind.
    def code(text: str) -> str:
        return _rst_text(text) if "`" in text or not text.strip() else rf"\ ``{text.strip()}``\ "

    def write(line: Line) -> str:
        text = _write_line(
            line, {"text": _rst_text, "code": code, "math": r"\ :math:`{}`\ ".format}
        )
        return text.removeprefix("\\ ").removesuffix("\\ ").strip()

    for table in tables:
        title = _rst_text(table.title)
        yield f"{title}\n{'=' * len(title.encode())}\n\n.. list-table::\n   :header-rows: 1\n"
        headings: list[Cell] = [[[("text", heading)]] for heading in table.headings]
        for row in (headings, *table.rows):
            for column, cell in enumerate(row):
                lines = "\n       ".join(f"| {write(line)}" for line in cell)
                yield f"   {' ' if column else '*'} - {lines}".rstrip()
        yield ""


_STYLE = (
    "body{font-family:sans-serif}table{border-collapse:collapse}"
    "td,th{border:1px solid #bbb;padding:.4em;text-align:left;vertical-align:top}"
)


def _html(tables: Sequence[Table]) -> Iterator[str]:
    writers: dict[str, Callable[[str], str]] = {
        "text": lambda text: html.escape(text).replace("\\", "<span>\\</span>"),
        "code": lambda text: f"<code>{html.escape(text)}</code>",
        "math": lambda text: rf'<span class="math">\({html.escape(text)}\)</span>',
    }
    yield '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">'
    yield f"<title>Terms</title>\n<style>{_STYLE}</style>\n</head>\n<body>"
    for table in tables:
        yield f"<h1>{html.escape(table.title)}</h1>\n<table>"
        yield f"<tr>{''.join(f'<th>{heading}</th>' for heading in table.headings)}</tr>"
        for row in table.rows:
            cells = ("<br>".join(_write_line(line, writers) for line in cell) for cell in row)
            yield f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
        yield "</table>"
    yield "</body>\n</html>\n"


_LATEX_HEAD = r"""% Compile with pdflatex, lualatex or xelatex.
\documentclass{article}
\usepackage[a4paper,landscape,margin=15mm]{geometry}
\usepackage{amsmath,amssymb,array,longtable}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\providecommand{\lt}{<}
\providecommand{\gt}{>}
\newcolumntype{L}[1]{>{\raggedright\arraybackslash}p{#1\linewidth}}
\begin{document}
\small"""


def _latex(tables: Sequence[Table]) -> Iterator[str]:
    writers = {
        "text": latex_text,
        "code": lambda text: rf"\texttt{{{latex_text(text)}}}",
        "math": lambda text: f"${latex_formula(text)}$",
    }
    yield _LATEX_HEAD
    for table in tables:
        yield rf"\section*{{{latex_text(table.title)}}}"
        yield r"\begin{longtable}{|L{0.2}|L{0.2}|L{0.38}|L{0.14}|}\hline"
        yield " & ".join(table.headings) + r" \\ \hline \endhead"
        for row in table.rows:
            cells = (r" \par ".join(_write_line(line, writers) for line in cell) for cell in row)
            yield " & ".join(cells) + r" \\ \hline"
        yield r"\end{longtable}"
    yield "\\end{document}\n"


WRITERS = {"md": _markdown, "rst": _rst, "html": _html, "latex": _latex}
