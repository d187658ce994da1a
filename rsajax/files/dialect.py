"""How a table separates its cells and writes its numbers, judged from its first rows."""

import csv
import functools
import re
from collections.abc import Callable, Sequence

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_POINT = re.compile(rf"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}|inf|infinity|nan)", re.I | re.A)
_COMMA = re.compile(rf"[-+]?\d*,\d+{_EXPONENT}", re.A)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?", re.A)
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?", re.A)
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?", re.A)
# A space that does not break, as in 1 100, never separates cells.
_THIN_SPACE = re.compile(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d))")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(\d\.\d+)([-+]\d{3})$")
_LIST = re.compile(r"\d+(?:,\d+)*|(?:-?\d+,|NA,)+", re.A)
_QUOTED = re.compile(r'"[^"]*"')
_WORDS = re.compile(r'"([^"]*)"|(\S+)')
_TRAILING_COMMENT = re.compile(r"\s#(?:\s.*|[a-z].*)?$")
_COMMA_AND_TAB = re.compile(r"[^\t]*,\s*\t\s*[-+.\d]+(,|$)")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "∞": "inf"})

Splitter = Callable[[str], list[str]]


class AmbiguousError(ValueError):
    """The text can be read in two ways; the message names the flag that settles it."""


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return any(form.fullmatch(cell) for form in (_POINT, _COMMA, _GROUPED, _GROUPED_BY_POINTS))


def is_list(cell: str) -> bool:
    return "," in cell and _LIST.fullmatch(cell) is not None


def is_grouped_by_points(cell: str) -> bool:
    return _GROUPED_BY_POINTS.fullmatch(cell) is not None


def _tidy(cell: str) -> str:
    cell = cell.translate(_TYPOGRAPHY).strip("'")
    if _SPACED.fullmatch(cell):
        return re.sub("[ '’]", "", cell)
    return _BARE_EXPONENT.sub(r"\1e\2", cell)


def to_number(cell: str, decimal: str | None) -> float:
    """`decimal` is "point", "comma", or None if the first rows did not show which."""
    text = _tidy(cell)
    if decimal is None and _GROUPED.fullmatch(text) and _COMMA.fullmatch(text):
        raise AmbiguousError(
            f"{cell[:40]!r} has a decimal comma or a thousands separator; "
            "say which with --decimal comma or --decimal point"
        )
    if decimal == "comma":
        if "." in text and not is_grouped_by_points(text):
            raise AmbiguousError(f"{cell[:40]!r} has a point, but the file has decimal commas")
        text = text.replace(".", "").replace(",", ".")
    elif _GROUPED.fullmatch(text):
        text = text.replace(",", "")
    elif decimal is None and _COMMA.fullmatch(text):
        text = text.replace(",", ".")
    elif _COMMA.fullmatch(text):
        raise AmbiguousError(
            f"{cell[:40]!r} is not a number among decimal points; if those set off thousands, "
            "say --decimal comma"
        )
    if not _POINT.fullmatch(text):
        raise ValueError(f"{cell[:40]!r} is not a number" if cell else "the cell is empty")
    return float(text.lower().replace("d", "e"))


def find_decimal(rows: list[list[str]], separator: str | None) -> str | None:
    cells = [_tidy(cell) for row in rows for cell in row]
    points = sum("." in cell and _POINT.fullmatch(cell) is not None for cell in cells)
    commas = [cell for cell in cells if _COMMA.fullmatch(cell)]
    certain = separator == ";" or not all(map(_GROUPED.fullmatch, commas))
    if certain and len(commas) > points:
        return "comma"
    return "point" if points else None


def splitter(separator: str | None) -> Splitter:
    """Cuts a line into trimmed cells; a `separator` of None means any white space."""

    def split(text: str) -> list[str]:
        if "#" in text and '"' not in text:
            text = _TRAILING_COMMENT.sub("", text)
        if not text.isascii():
            text = _THIN_SPACE.sub("", text)
        if separator is None:
            return [a or b for a, b in _WORDS.findall(text)] if '"' in text else text.split()
        cells = text.split(separator)
        if '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                return [text]
        return [cell.strip() for cell in cells]

    return split


def join(cells: Sequence[str], width: int = 0) -> str:
    """A line that splits into these cells again, whatever they hold, and into at least `width`."""
    padded = [*cells, *[""] * (width - len(cells))]
    return "|".join('"' + cell.replace('"', "'") + '"' for cell in padded)


def find_separator(texts: list[str], decimal: str | None, least_columns: int) -> str | None:
    bare = [_QUOTED.sub("q", _TRAILING_COMMENT.sub("", text)) for text in texts]
    # Titles come first, so the later rows with digits in them speak for the table.
    with_digits = [b for b, text in zip(bare, texts, strict=True) if re.search(r"\d", text)] or bare
    if len(with_digits) > 2 and is_number(with_digits[-1]) and re.search("[\t;]", with_digits[-2]):
        with_digits.pop()  # the edge that closes the last bin stands alone
    body = with_digits[len(with_digits) // 2 :]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(text)) for text in body) > len(body)

    for separator in ";|":
        if mostly(functools.partial(_separates, separator)):
            return separator
    if mostly(lambda text: "\t" in text and not _COMMA_AND_TAB.match(text[:40])):
        return "\t" if _tabs_separate(bare, with_digits, decimal) else None
    if not mostly(lambda text: "," in text):
        return None
    words = [text.split() for text in body]
    if not all(is_list(w) or _COMMA.fullmatch(_tidy(w)) for row in words for w in row if "," in w):
        return ","
    if any(re.search(r"^\s*(-?\d+|NA),\s", text) for text in body):
        return ","
    header = next((text for text in reversed(bare) if re.match(r"\s*[^\W\d]", text)), None)
    if min(map(len, words)) > 1:
        names_commas = header is not None and re.search(r"[^\W\d][\])]?\s*,", header)
        return "," if names_commas and header.count(",") == body[-1].count(",") else None  # type: ignore[union-attr]
    # Rows like 1,5 are two whole numbers, or one number with a decimal comma.
    if any(text.count(",") > 1 for text in body) or least_columns > 1 or decimal == "point":
        return ","
    if decimal == "comma" or any("," not in text for text in body):
        return None
    if header is not None:
        return "," if "," in header else None
    if any(re.search(r",0\d|,\d+[eEdD]", text) for text in with_digits):
        return None
    raise AmbiguousError(
        f"{body[-1].strip()[:40]!r} is one number with a decimal comma, or two columns; "
        "say which with --decimal comma or --decimal point"
    )


def _separates(sign: str, text: str) -> bool:
    """Or else the sign lies within a cell, as in GFF's attributes or the name gi|12|ref."""
    cells = _THIN_SPACE.sub("", text).split(sign)
    if len(cells) == 1 or any("\t" in cell.strip() for cell in cells):
        return False
    has_number = any(is_number(cell) or is_list(cell) for cell in map(str.strip, cells))
    return has_number or not any(map(is_number, re.split(r"[\s,]", text)))


def _tabs_separate(texts: list[str], rows: list[str], decimal: str | None) -> bool:
    """Tabs that only align columns come in runs of varying length, or mixed with spaces."""
    body = rows[1:] or rows
    by_tabs, by_space = ({len(row.split(mark)) for row in body} for mark in ("\t", None))
    cells = [cell.strip() for cell in rows[-1].split("\t")]
    crowded = [cell for cell in cells if " " in cell and all(map(is_number, cell.split()))]
    if not crowded:
        return not len(by_tabs) > len(by_space) == 1
    if not all(map(_SPACED.fullmatch, crowded)):
        return False
    # A cell such as 1 100 is one number if the header, or a row with a smaller number, says so.
    header = texts[0].split("\t") if not any(map(is_number, texts[0].split())) else []
    if header and {len(" ".join(header).split())} == by_space:
        return False
    if decimal or len(header) == len(cells) or len({len(row.split()) for row in rows}) > 1:
        return True
    raise AmbiguousError(
        f"{crowded[0][:40]!r} is one number or several; for one, say --decimal point or "
        "--decimal comma, and otherwise put a tab between them"
    )
