"""A user's file as numbered lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, cast

from rsajax.files import workbook
from rsajax.files.inputs import Input, frame_lines

# A human genome holds some 15 million nucleosomes, or 2 GB in a wide BED file.
MOST_LINES, MOST_BYTES = 60_000_000, 4 * 2**30
_BLOCK = 2**22  # read at once; no line may be much longer
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WITH_PANDAS = "read it with pandas, and pass the DataFrame or save that as CSV"
_UNPACK = "unpack it first, or pack it with gzip"
# What a binary file starts with, after any gzip; what it is; and the way to a table.
_BINARY = (
    (b"\xd0\xcf\x11\xe0", "an .xls workbook", "save the table as .xlsx or CSV"),
    (b"\x26\xfc\x8f\x88", "a bigWig", "it is a signal, which only landscapes and profiles read"),
    (b"\xeb\xf2\x89\x87", "a bigBed", "convert it with bigBedToBed"),
    (b"BAM\x01", "a BAM file", "it can be read as molecules or positions, if it has their tags"),
    (b"CRAM\x02", "a CRAM file", "convert it with samtools view -b"),
    (b"CRAM\x03", "a CRAM file", "convert it with samtools view -b"),
    (b"\x89HDF", "an HDF5 file", _WITH_PANDAS),
    (b"PAR1", "a Parquet file", _WITH_PANDAS),
    (b"ARROW1", "a Feather file", _WITH_PANDAS),
    (b"SQLite format", "an SQLite database", _WITH_PANDAS),
    (b"\x80\x04\x95", "a Python pickle", _WITH_PANDAS),
    (b"\x80\x05\x95", "a Python pickle", _WITH_PANDAS),
    (b"\x93NUMPY", "a NumPy array", "write it with numpy.savetxt"),
    (b"MATLAB ", "a MATLAB file", "write the table with writetable"),
    (b"X\n\0\0", "an R object", "write the table with write.csv"),
    (b"RDX", "an R workspace", "write the table with write.csv"),
    (b"BZh9", "packed with bzip2", _UNPACK),
    (b"\xfd7zXZ", "packed with xz", _UNPACK),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", _UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (b"%PDF", "a PDF report", "export the numbers as CSV or text"),
    *(
        (mark, "an image", "measure it first")
        for mark in (b"\x89PNG", b"II*\0", b"MM\0*", b"\xff\xd8\xff")
    ),
)
# A spreadsheet's error, such as #N/A, is a bad cell and no comment.
_COMMENT = re.compile(
    r"""\s*"?(\#(?!N/A|NV\b|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|WERT!|\#{3,}\s*[,;\t]\s*[-\d])
    |[@%!]|//|(track|browser)\s+(\w+=|position|hide|full|pack|dense))""",
    re.VERBOSE,
)

Line = tuple[int, str]


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def lines(file: Input) -> Iterator[Line]:
    """The lines that are not blank, numbered from 1, as far as `file.lines` asks for them."""
    return within(file, frame_lines(file.frame) if file.path is None else _lines(file.path))


def within(file: Input, source: Iterable[Line]) -> Iterator[Line]:
    if file.lines is None:
        return iter(source)
    first, last = file.lines
    return (
        line for line in itertools.takewhile(lambda x: x[0] <= last, source) if line[0] >= first
    )


def _lines(path: Path) -> Iterator[Line]:
    if workbook.is_workbook(path):
        sheets = list(workbook.sheets(path).values())
        if len(sheets) != 1:
            raise ValueError(f"{path} has {len(sheets)} filled sheets; save the one to read as CSV")
        yield from sheets[0]
        return
    encoding = _survey(path)
    with io.TextIOWrapper(_open(path), encoding, errors="replace") as file:
        for number, text in enumerate(file, 1):
            if text.strip(' \t\n,;"\x1a\xa0'):
                yield number, text.rstrip("\n\x1a")


def take(source: Iterable[Line], most_lines: int, most_characters: int = 2**24) -> list[Line]:
    """The next lines, up to either limit, so that memory is bounded however long they are."""
    taken, characters = [], 0
    for line in source:
        taken.append(line)
        characters += len(line[1])
        if len(taken) == most_lines or characters >= most_characters:
            break
    return taken


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if is_gzip else path.open("rb")


def _survey(path: Path) -> str:
    """One quick pass that keeps nothing: enforce the limits, and find the encoding."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise ValueError(f"{path} is not a regular file; save the stream to one first")
    too_large = ValueError(
        f"{path} is over the limit of {MOST_LINES:,} lines or {MOST_BYTES:,} bytes"
    )
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    size, feeds, returns = 0, 0, 0
    decoder, encoding = codecs.getincrementaldecoder("utf-8")(), ""
    try:
        with _open(path) as file:
            while block := file.read(_BLOCK):
                encoding = encoding or _marked_encoding(path, block)
                size += len(block)
                feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
                if size > MOST_BYTES or max(feeds, returns) > MOST_LINES:
                    raise too_large
                if len(block) == _BLOCK and b"\n" not in block and b"\r" not in block:
                    raise ValueError(f"{path} has a line of over {_BLOCK:,} bytes")
                if encoding == "utf-8":
                    try:
                        decoder.decode(block, final=len(block) < _BLOCK)
                    except UnicodeDecodeError:
                        encoding = "cp1252"  # numbers are the same in every code page
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error})") from None
    return encoding or "utf-8"


def _marked_encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for mark, kind, advice in _BINARY:
        if head.startswith(mark):
            raise ValueError(f"{path} is {kind}; {advice}")
    head = head[:4096]
    if b"\0" not in head:
        return "utf-8"
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > 0.4 * len(head) > 4 * head[1 - offset :: 2].count(0):
            return encoding
    raise ValueError(f"{path} is not a text file; export the table as CSV or text")
