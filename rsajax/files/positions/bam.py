"""Nucleosomes in the tags of a BAM file, as fibertools writes them.

`ns` and `nl` list starts from 0 and lengths. `MA` is "read's length;nuc.:start-length,…;msp…",
with starts from 1. Both count along the read as it was sequenced, even if it is aligned in reverse.
"""

import contextlib
import gzip
import re
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsajax.files.inputs import GenomeLayout, Input
from rsajax.files.positions import blocks
from rsajax.files.positions.record import Group, Options, Positions

_NUCLEOSOMES = re.compile(r"nuc[-+.][PQ]*")  # a type, its strand, and its kinds of quality
_SPANS = re.compile(r"(\d{1,10}-\d{1,10}(,|$))*")
_NONE = np.zeros(0, np.int64)


def recognises(path: Input) -> bool:
    if path.path is None or not path.path.is_file():
        return False
    try:
        with gzip.open(path.path) as file:
            return file.read(4) == b"BAM\1"
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return False


def read(path: Input, options: Options) -> Positions:
    """Each primary record is a molecule. A reversed one is turned, as `ft extract` turns it."""
    said = options._asdict() | path._asdict() | {"along_rows": path.along_rows or None}
    for name in "track", "column", "group", "decimal", *GenomeLayout.__annotations__:
        if said[name] is not None:
            raise path.error(f"--{name.replace('_', '-')} does not apply to a BAM file")
    tag = str(options.by) if options.splits else None
    if tag is not None and not re.fullmatch(r"[A-Za-z][A-Za-z0-9]", tag):
        raise path.error(f"--by must name a tag of a BAM file, such as RG or HP; got {tag!r}")
    found, left_out, untagged, unlabelled = blocks.Blocks(), 0, 0, 0
    for record in _records(path):
        if record.flag & blocks.FURTHER_ALIGNMENT:
            left_out += 1
            continue
        labels: tuple[str, ...] = ()
        if tag is not None:
            unlabelled += not record.has_tag(tag)
            labels = (str(record.get_tag(tag)) if record.has_tag(tag) else "untagged",)
        try:
            starts, sizes, length = _footprints(record)
            molecule = Group(record.query_name, labels, ends=(0, length) if length else None)
            if not record.is_unmapped:
                molecule = molecule._replace(
                    chromosome=record.reference_name,
                    origin=record.reference_start,
                    strand="-" if record.is_reverse else "+",
                )
            if molecule.strand == "-" and length:
                starts, sizes = (length - starts - sizes)[::-1], sizes[::-1]
            found.add(starts, sizes, molecule)
        except ValueError as error:
            raise path.error(f"in the read {record.query_name!r}, {error}") from None
        untagged += starts.size == 0
    if untagged == len(found.about):
        raise path.error(
            "no primary read has nucleosomes in ns and nl or MA tags; `ft add-nucleosomes` "
            "calls them",
        )
    if unlabelled == len(found.about):
        raise path.error(f"--by {tag!r} is a tag of none of its reads")
    notes = blocks.further_alignments(left_out)
    if unlabelled:
        notes.append(f"{unlabelled} reads have no tag {tag}, and are listed as 'untagged'")
    lines = [f"read {number}" for number in range(1, len(found.about) + 1)]
    columns = {"blocks": "the tag MA, or ns and nl"} | ({"by": tag} if tag else {})
    return found.positions(lines, "bam", columns).noting(*notes)


def _records(path: Input) -> Iterator[Any]:
    try:
        import pysam
    except ImportError:
        raise path.error("a BAM file needs pysam: pip install 'rsajax[bam]'") from None
    with contextlib.ExitStack() as stack:
        stack.callback(pysam.set_verbosity, pysam.set_verbosity(0))  # it prints what it raises
        file = stack.enter_context(open(str(path), "rb"))
        try:
            with pysam.AlignmentFile(file, "rb", check_sq=False) as alignments:
                yield from alignments.fetch(until_eof=True)
        except (OSError, ValueError) as error:
            raise path.error(f"it is a damaged BAM file ({error})") from None


def _footprints(record: Any) -> tuple[np.ndarray, np.ndarray, int]:
    """Starts from 0, sizes, and the read's length with its clipped parts, or 0 if unknown."""
    length = record.infer_read_length() or record.query_length
    starts = sizes = _NONE
    if record.has_tag("MA"):
        starts, sizes, length = _annotated(record)
    elif record.has_tag("nl"):  # `ns` alone is also a nanopore read's number of samples
        starts, sizes = (_numbers(record, tag) for tag in ("ns", "nl"))
        if starts.size != sizes.size:
            raise ValueError(f"ns lists {starts.size} starts, but nl {sizes.size} lengths")
    elif record.has_tag("ns") and np.ndim(record.get_tag("ns")):
        raise ValueError("ns lists starts, but there is no tag nl")
    if starts.min(initial=0) < 0 or sizes.min(initial=0) < 0:
        raise ValueError("a block starts before the read does, or has a negative size")
    if length and np.any(starts + sizes > length):
        raise ValueError(f"a block runs past the end of the read, of length {length}")
    return starts, sizes, length


def _numbers(record: Any, tag: str) -> np.ndarray:
    values = np.asarray(record.get_tag(tag) if record.has_tag(tag) else None)
    if values.ndim != 1 or values.dtype.kind not in "iu":
        raise ValueError(f"the tag {tag} must list whole numbers")
    return values.astype(np.int64)


def _annotated(record: Any) -> tuple[np.ndarray, np.ndarray, int]:
    """An older form of `MA` lists only starts, and `AL` the lengths of all types in turn."""
    length, *sections = str(record.get_tag("MA")).split(";")
    spoilt = ValueError("the tag MA is not of the form 1000;nuc.:100-147,290-150")
    if not length.isdecimal():
        raise spoilt
    spans, passed = [_NONE.reshape(0, 2)], 0
    for section in filter(None, sections):
        kind, colon, cells = section.partition(":")
        entries = blocks.entries(cells)
        if not colon:
            raise spoilt
        if _NUCLEOSOMES.fullmatch(kind) and entries:
            if "-" not in cells and record.has_tag("AL"):
                sizes = _numbers(record, "AL")[passed : passed + len(entries)]
                if sizes.size < len(entries):
                    raise ValueError("the tag AL lists fewer lengths than MA does starts")
                cells = ",".join(map("{}-{}".format, entries, sizes))
            if not _SPANS.fullmatch(cells):
                raise spoilt
            spans.append(np.array(blocks.entries(cells.replace("-", ",")), np.int64).reshape(-1, 2))
        passed += len(entries)
    starts, sizes = np.concatenate(spans).T
    return starts - 1, sizes, int(length)
