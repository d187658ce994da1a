"""Writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import csv
import io
import json
import math
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

PARTIAL = ".partial"


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def check_writable(folder: Path, names: Iterable[str], force: bool) -> None:
    """Refuse, before any long work, a folder that holds one of `names` or cannot be written."""
    for path in (folder / name for name in names):
        if path.is_dir():
            raise ValueError(f"{path} is a folder, and cannot be written as a file")
        if path.exists() and not force:
            raise ValueError(f"{path} exists already; overwrite it with --force")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(f"{folder} cannot be written: {error.strerror}") from None


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write all the files before any replaces an old one; the first is put in place last."""
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for name, content in contents.items():
            file = stack.enter_context(atomic(folder / name))
            file.write(content)
            file.flush()


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: arrays as lists, infinity as "inf", NaN as null."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(record: Mapping[str, Any], indent: int | None = 1) -> bytes:
    return (json.dumps(plain(record), indent=indent, allow_nan=False) + "\n").encode()


def to_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Numbers keep all their digits. Text that a spreadsheet would run is marked as text."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return value.item() if hasattr(value, "item") else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue().encode()
