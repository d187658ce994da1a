"""Numbers and tables for people to read."""

import abc
import html
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple


class Table(NamedTuple):
    rows: Sequence[Sequence[str]]
    has_header: bool = True


class Shown(abc.ABC):
    """A result that prints as text on a terminal, and as HTML tables in a notebook."""

    _gap: ClassVar[str] = "\n"  # between its parts, as text

    @abc.abstractmethod
    def _parts(self) -> Sequence[Table | str]:
        """Tables and paragraphs, in order. Empty ones are left out."""

    def __repr__(self) -> str:
        parts = filter(None, self._parts())
        return self._gap.join(table(p.rows) if isinstance(p, Table) else p for p in parts)

    def _repr_html_(self) -> str:
        return "\n".join(map(to_html, filter(None, self._parts())))


def to_html(part: Table | str) -> str:
    if isinstance(part, str):
        return "".join(f"<p>{html.escape(line)}</p>" for line in part.splitlines())

    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{row(part.rows[0], 'th')}</thead>" if part.has_header else ""
    body = "".join(row(cells, "td") for cells in part.rows[part.has_header :])
    return f"<table>{head}<tbody>{body}</tbody></table>"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def with_error(value: float, error: float) -> tuple[str, str]:
    """The value to the digits that its error leaves, ten at most, and the error."""
    digits = 10 if not 0 < error < math.inf else min(10, max(1, 1 - math.floor(math.log10(error))))
    return f"{value:.{digits}f}", f"{error:.1e}"


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)
