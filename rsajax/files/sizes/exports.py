"""Finds the table of sizes in an instrument's export, among its settings and other tables."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rsajax.files import dialect, header, text, workbook
from rsajax.files.inputs import Input
from rsajax.files.reading import Caution
from rsajax.files.sizes import imagej, names, records
from rsajax.files.sizes.options import Options, choose
from rsajax.files.sizes.records import Row
from rsajax.files.table import Table, lines_of, of_sample
from rsajax.files.text import Line

# An export has some thousand lines. A file past these limits is one plain table, and is streamed.
_MOST_LINES, _MOST_CHARACTERS = 20_000, 2**22
_MOST_NAMES = 500  # of a longer header, the rest is not searched for sizes
_CONTEXT_LINES = 200  # so far above a table, a setting may say what its weights measure
_HEADER_LINES = 4  # a Coulter counter writes "Channel", "Diameter", "(Lower)", "um" downwards
_CELLS_OF_SHEET = dialect.splitter("|")  # which undoes `dialect.join`
_HEADER_WORD = re.compile(
    r"\(?(lower|upper|cent(er|re)|diameter|number|volume|(surface )?area|diff\.?)\)?", re.I
)


class Found(NamedTuple):
    """A table of sizes.

    Attributes:
        context: the text above it, which may say what its weights measure.
        beside: the rows around it, which may state its mean or median.
        is_turned: whether its bins ran along a row.
    """

    table: Table
    context: str
    notes: list[str]
    beside: Sequence[Row] = ()
    is_turned: bool = False


class _Part(NamedTuple):
    """A stretch of a file, from the top of one header to the top of the next."""

    sheet: str
    above: list[Line]
    lines: list[Line]
    rows: list[Row]  # the lines that are not comments
    is_delimited: bool

    @property
    def has_sizes(self) -> bool:
        """Whether its first line names sizes, and numbers stand under that name."""
        top, *rows = self.rows
        named = [i for i, cell in enumerate(top.cells[:_MOST_NAMES]) if _names_sizes([cell])]
        values = sum(any(map(dialect.is_number, row.at(named))) for row in rows)
        # Between spaces, the words of a title stand above those of the next line by chance.
        return values >= (1 if self.is_delimited else 2) and not top.has_numbers

    @property
    def is_table(self) -> bool:
        """Settings have a word in each row; a table has rows of numbers alone, or names sizes."""
        has_bare_row = any(row.is_numbers for row in self.rows)
        return has_bare_row or self.has_sizes or records.run_along_rows(self.rows)

    @property
    def label(self) -> str:
        return self.sheet or next(filter(None, self.rows[0].cells), "")


def find_table(path: Input, options: Options) -> Found:
    has_weights = options.weights not in (None, "none") or options.weighting not in (None, "number")

    def table_of(lines: Iterable[Line]) -> Table:
        return Table(path, decimal=options.decimal, least_columns=1 + has_weights, lines=lines)

    sheets, rest = _sheets(path)
    if "" not in sheets and (path.lines or path.along_rows or path.sample):
        sheets, options = {"": _of_sheet(path, sheets, options.table)}, options._replace(table=None)
    parts = []
    if len(sheets) > 1:
        for name, lines in sheets.items():
            parts += _parts(name, lines, _CELLS_OF_SHEET, is_delimited=True)
    elif rest is None and len(lines := next(iter(sheets.values()), [])) < _MOST_LINES:
        with contextlib.suppress(ValueError):  # the file is then one table, which raises it again
            whole = table_of(lines)
            parts = _parts("", lines, whole.split, whole.is_delimited)
    tables = [part for part in parts if part.is_table]
    if not tables and len(sheets) > 1:
        tables = [part for part in parts if any(row.has_numbers for row in part.rows)]
    if not tables:
        _refuse_choices(path, options, "table", "row")
        table = table_of(itertools.chain(*sheets.values(), rest or ()))
        return Found(table, table.preamble, [])

    part = _choose(path, tables, options.table)
    context = "\n".join(line for _, line in part.above)
    others = [other for other in parts if other is not part and other.sheet == part.sheet]
    beside = [row for other in others if not other.is_table for row in other.rows]
    notes: list[str] = []
    if sum(any(row.has_numbers for row in other.rows) for other in parts) > 1:
        where = f" of sheet {part.sheet!r}" if part.sheet else ""
        note = f"only lines {part.rows[0].line} to {part.rows[-1].line}{where} are read"
        notes.append(Caution(note) if _may_go_on(part, others) else note)
    if records.run_along_rows(part.rows):
        rows, beside = records.turn(path, part.rows, options.row)
        notes.append(f"bins run along the rows; the record on line {rows[0].line} is read")
        return Found(table_of(_as_lines(rows)), context, notes, beside, is_turned=True)
    _refuse_choices(path, options, "row")
    part, summary = _without_summary(part, notes)
    table = table_of(_under_one_header(part))
    return Found(table, f"{context}\n{table.preamble}", notes, beside + summary)


def _may_go_on(part: _Part, others: list[_Part]) -> bool:
    """Whether a row that is left out below the table has the shape of its own rows."""
    below = (row for other in others if not other.is_table for row in other.rows)
    return any(row.line > part.rows[-1].line and row.shape == part.rows[-1].shape for row in below)


def _as_lines(rows: list[Row]) -> list[Line]:
    return [(row.line, dialect.join(row.cells, len(rows[0].cells))) for row in rows]


def _refuse_choices(path: Input, options: Options, *choices: str) -> None:
    for name in choices:
        if getattr(options, name) not in (None, 1, "1"):
            raise ValueError(f"{path}: it holds one plain table, so --{name} does not apply")


def _sheets(path: Input) -> tuple[dict[str, list[Line]], Iterator[Line] | None]:
    """The lines of each sheet, and those of a long text file that are yet to be read."""
    if path.path is not None and workbook.is_workbook(path.path):
        return workbook.sheets(path.path), None
    lines = lines_of(path)
    head = text.take(lines, _MOST_LINES, _MOST_CHARACTERS)
    following = next(lines, None)
    return {"": head}, None if following is None else itertools.chain([following], lines)


def _of_sheet(path: Input, sheets: dict[str, list[Line]], wanted: str | int | None) -> list[Line]:
    """What `lines_of` gives, from the wanted sheet of a workbook."""
    sheet = list(sheets.values())[choose(path, list(sheets), wanted, "table", "it has the sheets")]
    lines = text.within(path, sheet)
    if path.along_rows:
        rows = [_CELLS_OF_SHEET(line) for _, line in lines if not text.is_comment(line)]
        lines = enumerate(map(dialect.join, zip(*rows, strict=True)), 1)
    return list(lines if path.sample is None else of_sample(path, lines))


def _names_sizes(cells: list[str]) -> bool:
    return any(names.is_size(cell) or names.edge(cell) for cell in cells[:_MOST_NAMES] if cell)


def _is_header(row: Row) -> bool:
    return _names_sizes(row.cells) or bool(records.indexed_groups(row))


def _parts(
    sheet: str, lines: list[Line], split: dialect.Splitter, is_delimited: bool
) -> list[_Part]:
    # Before a tab, the # of an SMPS's heading would start a comment.
    texts = ((number, re.sub("^Sample #(?=\t)", "Scan Number", x)) for number, x in lines)
    rows = [Row.of(number, split(x)) for number, x in texts if not text.is_comment(x)]
    if scans := _scans(sheet, rows):
        return scans
    filled = {number for number, _ in lines}
    starts = sorted({0, *_starts(rows, filled, is_delimited), *_footers(rows, filled)})
    parts: list[_Part] = []
    place = {number: index for index, (number, _) in enumerate(lines)}
    context = 0  # where the last table ended
    for start, end in itertools.pairwise([*starts, len(rows)]):
        first = place[rows[start - 1].line] + 1 if start else 0
        last = place[rows[end - 1].line] + 1
        above = lines[max(context, first - _CONTEXT_LINES) : first]
        parts.append(_Part(sheet, above, lines[first:last], rows[start:end], is_delimited))
        context = last if parts[-1].is_table else context
    return parts


def _scans(sheet: str, rows: list[Row]) -> list[_Part]:
    """An SMPS export has settings, and then a scan in each row, or in each column."""
    labels = [header.key(row.cells[0]) for row in rows]
    heads = (i for i, row in enumerate(rows) if row.cells[0].lower() in ("sample #", "scan number"))
    top, end = next(heads, len(rows)), len(rows)
    if "diametermidpoint" in labels[top:]:
        scans = [f"scan {cell}" if cell else "" for cell in rows[top].cells[1:]]
        top = labels.index("diametermidpoint", top)
        rows[top] = Row.of(rows[top].line, [rows[top].cells[0], *scans])
        end = 1 + max((i for i in range(top, end) if rows[i].shape[0]), default=top)
    elif top == end or not records.run_along_rows(rows[top:]):
        return []
    table = _Part(sheet, _as_lines(rows[:top]), _as_lines(rows[top:end]), rows[top:end], True)
    # What follows the channels is one setting a row, and never a table.
    return [table] + [_Part(sheet, [], [], [row], True) for row in rows[end:]]


def _starts(rows: list[Row], filled: set[int], is_delimited: bool) -> Iterator[int]:
    """Where a new part starts: at a header that names sizes, or at words after an empty line.

    Words amid rows of one shape are a spoilt row. They stay in the table, to be reported.
    """
    numbered = [index for index, row in enumerate(rows) if row.has_numbers]
    for before, after in itertools.pairwise([-1, *numbered, len(rows)]):
        between = range(before + 1, after)
        headers = [index for index in between if _is_header(rows[index])]
        # Without a separator, a title cannot be told from a header that holds its words.
        is_sure = is_delimited or (before >= 0 and rows[before].is_numbers)
        if headers and is_sure and after < len(rows):
            top = headers[-1]
            while top - 1 in between and top > after - _HEADER_LINES and _continues(rows[top]):
                top -= 1
            yield top
        elif before >= 0 and between:
            is_apart = rows[before + 1].line - 1 not in filled
            goes_on = after < len(rows) and rows[after].shape == rows[before].shape
            if is_apart and not (goes_on and _is_spoilt(rows[before + 1 : after], rows[before])):
                yield before + 1


def _footers(rows: list[Row], filled: set[int]) -> Iterator[int]:
    """Where settings or statistics, such as "D50, 12.3", follow a table after an empty line."""
    for index, row in enumerate(rows[2:], 2):
        is_labelled = row.has_numbers and not row.shape[0] and not names.PAN.fullmatch(row.cells[0])
        follows_table = rows[index - 2].is_numbers and rows[index - 1].is_numbers
        if is_labelled and follows_table and row.cells[0] and row.line - 1 not in filled:
            yield index


def _is_spoilt(words: list[Row], neighbour: Row) -> bool:
    """A header names every column of numbers, each differently; a spoilt row does not."""
    cells = [cell for cell in words[-1].cells if cell]
    return not neighbour.is_numbers or len(set(cells)) < max(2, sum(neighbour.shape))


def _continues(row: Row) -> bool:
    """Whether a row carries on the header above it, with units or the rest of the names."""
    cells = [cell for cell in row.cells if cell]
    is_unit = [len(cell) > 1 or cell == "%" for cell in cells if header.UNIT_WORD.fullmatch(cell)]
    known = sum(is_unit) + sum(bool(_HEADER_WORD.fullmatch(cell)) for cell in cells)
    is_partial = not row.cells[0] or any(is_unit) or not _names_sizes(cells)
    return not row.has_numbers and known > 0 and is_partial


def _without_summary(part: _Part, notes: list[str]) -> tuple[_Part, list[Row]]:
    """Less a closing total, or ImageJ's statistics. `Table` refuses any other summary."""
    count = int(part.rows[-1].label.lower().rstrip(":") in ("total", "sum"))
    if [row.label for row in part.rows[-len(imagej.SUMMARY_ROWS) :]] == imagej.SUMMARY_ROWS:
        count = len(imagej.SUMMARY_ROWS)
    if not 0 < count < len(part.rows):
        return part, []
    end = part.rows[-count].line
    notes.append(f"the summary from line {end} on is left out")
    lines = [line for line in part.lines if line[0] < end]
    return part._replace(rows=part.rows[:-count], lines=lines), part.rows[-count:]


def _under_one_header(part: _Part) -> list[Line]:
    """The part's lines, with a header that takes several lines joined into one."""
    depth = 1 + len(list(itertools.takewhile(_continues, part.rows[1:_HEADER_LINES])))
    joined = _joined_names(part.rows[:depth])
    if depth == 1 or not part.is_delimited or part.rows[0].has_numbers or not _names_sizes(joined):
        return part.lines
    return _as_lines([part.rows[0]._replace(cells=joined), *part.rows[depth:]])


def _joined_names(rows: list[Row]) -> list[str]:
    def word(cell: str) -> str:
        is_bare_unit = header.UNIT_WORD.fullmatch(cell) and cell[0] not in "(["
        return f"({cell})" if is_bare_unit else cell

    columns = itertools.zip_longest(*(row.cells for row in rows), fillvalue="")
    return [" ".join([top, *map(word, filter(None, rest))]).strip() for top, *rest in columns]


def _choose(path: Input, tables: list[_Part], wanted: str | int | None) -> _Part:
    # Percentiles only repeat the distribution that they follow.
    proper = [part for part in tables if header.key(part.rows[0].cells[0]) != "percentile"]
    if wanted is None and len(proper) == 1:
        return proper[0]
    example = next((1 + tables.index(part) for part in proper if part.has_sizes), "NAME")
    labels = [part.label for part in tables]
    return tables[choose(path, labels, wanted, "table", "it holds the tables", example)]
