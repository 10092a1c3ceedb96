"""Summaries for a terminal and for a notebook."""

from __future__ import annotations

import html
import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

_WIDTH = 78
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{character: f"${character}$" for character in "<>|"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"$\sim$",
        "−": "$-$",
        "–": "--",
    }
)


def number(value: Any) -> str:
    """Four decimals, and more or fewer for very small or large values."""
    if not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    size = abs(value)
    return f"{value:.3e}" if not 1e-4 <= size < 1e11 else f"{value:.{6 if size < 0.01 else 4 if size < 1e5 else 1}f}"


def _cell(column: str, value: Any) -> str:
    if column in ("p", "q"):
        return f"{value:.3f}" if value >= 0.001 else "<1e-99" if value < 1e-99 else f"{value:.0e}"
    return f"{value:.3f}" if column in ("z", "t") or column.startswith("P>") else number(value)


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d|inf)", "$-$", text.translate(_LATEX))


class Summary:
    """What ``summary()`` returns. It prints as text, shows as HTML in a notebook, and gives LaTeX by `as_latex`.

    Attributes
    ----------
    title : str
    facts : dict
    tables : list of DataFrame
    notes : list of str

    Examples
    --------
    >>> import gibbsglm as gg
    >>> summary = gg.ppm("~ 1", gg.datasets.load("cells")).fit().summary()
    >>> summary.facts["Points used"], summary.tables[0].index.tolist()
    ('42 of 42', ['Intercept'])
    """

    def __init__(
        self, title: str, facts: Mapping[str, Any], tables: Sequence[pd.DataFrame], notes: Sequence[str]
    ) -> None:
        self.title, self.facts = title, {name: number(value) for name, value in facts.items()}
        self.tables, self.notes = [table for table in tables if len(table)], list(notes)

    def _grids(self) -> list[list[list[str]]]:
        """Each table as rows of text, the first of them its headings."""
        return [
            [
                [str(table.index.name or ""), *map(str, table.columns)],
                *([str(row[0]), *map(_cell, table.columns, row[1:])] for row in table.itertuples(name=None)),
            ]
            for table in self.tables
        ]

    def as_text(self) -> str:
        grids = self._grids()
        widths = [[max(*map(len, column), 7) + 2 for column in zip(*grid)] for grid in grids]
        width = max([_WIDTH, *(sum(columns) - 2 for columns in widths)])
        lines = [self.title.center(width).rstrip(), "=" * width, *self._fact_lines(width)]
        for grid, columns in zip(grids, widths):
            rows = ["".join(cell.rjust(size) for cell, size in zip(row[1:], columns[1:])) for row in grid]
            rows = [row[0].ljust(width - len(cells)) + cells for row, cells in zip(grid, rows)]
            lines += ["=" * width, rows[0], "-" * width, *rows[1:]]
        lines.append("=" * width)
        for k, note in enumerate(self.notes, 1):
            lines += textwrap.wrap(note, width, initial_indent=f"[{k}] ", subsequent_indent="    ")
        return "\n".join(lines)

    def _fact_lines(self, width: int) -> list[str]:
        """Long facts on lines of their own, and then the short ones in two columns."""
        half, indent = (width - 4) // 2, max(map(len, self.facts)) + 2
        long = [name for name, value in self.facts.items() if name == "Formula" or len(name + value) + 2 > half]
        indent = max((len(name) + 2 for name in long), default=indent)
        lines = []
        for name in long:
            lines += textwrap.wrap(
                self.facts[name], width, initial_indent=f"{name}:".ljust(indent), subsequent_indent=" " * indent
            )
        short = [
            f"{name}:{value.rjust(half - len(name) - 1)}" for name, value in self.facts.items() if name not in long
        ]
        middle = (len(short) + 1) // 2
        columns = itertools.zip_longest(short[:middle], short[middle:], fillvalue="")
        return lines + [(left + right.rjust(width - half)).rstrip() for left, right in columns]

    def as_html(self) -> str:
        def text(value: str) -> str:  # a span keeps MathJax from pairing the dollar signs of names
            return html.escape(value).replace("$", "<span>$</span>")

        def row(cells: Sequence[str], tag: str = "td", align: str = "right") -> str:
            rest = "".join(f'<{tag} style="text-align:{align}">{text(cell)}</{tag}>' for cell in cells[1:])
            return f'<tr><th style="text-align:left">{text(cells[0])}</th>{rest}</tr>'

        facts = "".join(row(fact, align="left") for fact in self.facts.items())
        parts = [f"<table><caption><b>{text(self.title)}</b></caption>{facts}</table>"]
        for grid in self._grids():
            parts.append(
                f"<table><thead>{row(grid[0], 'th')}</thead><tbody>{''.join(map(row, grid[1:]))}</tbody></table>"
            )
        if self.notes:
            parts.append(f"<ol>{''.join(f'<li>{text(note)}</li>' for note in self.notes)}</ol>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def as_latex(self) -> str:
        """The summary as tables that need only the LaTeX package booktabs."""

        def rows(grid: Iterable[Sequence[str]]) -> list[str]:
            # The braces keep a leading [ or * from being read as an option of the line break before it.
            return ["{}" + " & ".join(map(_latex, cells)) + r" \\" for cells in grid]

        def tabular(columns: str, head: list[str], body: list[str]) -> str:
            lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *head, r"\midrule", *body, r"\bottomrule"]
            return "\n".join([*lines, r"\end{tabular}"])

        title = rf"\multicolumn{{2}}{{c}}{{\textbf{{{_latex(self.title)}}}}} \\"
        tables = [tabular(r"lp{0.6\linewidth}", [title], rows(self.facts.items()))]
        tables += [tabular("l" + "r" * (len(grid[0]) - 1), rows(grid[:1]), rows(grid[1:])) for grid in self._grids()]
        parts = [r"\begin{center}", "\n\n\\medskip\n".join(tables), r"\end{center}"]
        if self.notes:
            parts += [r"\begin{enumerate}", *(rf"\item{{}} {_latex(note)}" for note in self.notes), r"\end{enumerate}"]
        return "\n".join(parts)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
