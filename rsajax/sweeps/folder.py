"""Where a sweep keeps its finished chunks, so that it can carry on after anything."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from rsajax.files.results import read_record, stamped
from rsajax.files.writing import PARTIAL, atomic, check_writable, plain, to_json

MANIFEST, RESULTS, PLOT = "sweep.json", "results.csv", "plot.png"


class Memory:
    """The chunks of a sweep that has no folder."""

    def __init__(self, chunk_rows: int) -> None:
        self.chunk_rows, self._chunks = chunk_rows, dict[int, np.ndarray]()

    def get(self, index: int) -> np.ndarray | None:
        return self._chunks.get(index)

    def put(self, index: int, result: np.ndarray) -> None:
        self._chunks[index] = result


class Folder:
    def __init__(self, path: Path, chunk_rows: int) -> None:
        self.path, self.chunk_rows = path, chunk_rows

    def get(self, index: int) -> np.ndarray | None:
        """None if the chunk is missing, or damaged: the archive carries a checksum."""
        try:
            with self._file(index).open("rb") as file, np.load(file) as archive:
                return archive["result"]
        except (FileNotFoundError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            return None

    def put(self, index: int, result: np.ndarray) -> None:
        with atomic(self._file(index)) as file:
            np.savez(file, result=result)

    def _file(self, index: int) -> Path:
        return self.path / "chunks" / f"{index:07d}.npz"


@contextlib.contextmanager
def claim(path: Path, identity: dict[str, Any], chunk_rows: int, force: bool) -> Iterator[Folder]:
    """The folder, for this run alone. The lock dies with the process, however that ends."""
    known = (path / MANIFEST).exists()
    check_writable(path, () if known else (RESULTS, PLOT, "result.json", "chunks"), force)
    path.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(path / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"{path} is in use by a sweep that is still running") from None
    with lock:
        stored = _stored_chunk_rows(path, identity, force) if (path / MANIFEST).exists() else None
        stale = [*path.glob(f".*{PARTIAL}"), *path.glob(f"chunks/.*{PARTIAL}")]
        if stored is None:
            # The manifest changes last, so no chunk is ever taken for one of another sweep.
            stale += [path / RESULTS, path / PLOT, *path.glob("chunks/*.npz")]
        for file in stale:
            file.unlink(missing_ok=True)
        if stored is None:
            with atomic(path / MANIFEST) as manifest:
                manifest.write(to_json(stamped(identity | {"chunk_rows": chunk_rows})))
        (path / "chunks").mkdir(exist_ok=True)
        yield Folder(path, stored or chunk_rows)


def _stored_chunk_rows(path: Path, identity: dict[str, Any], force: bool) -> int | None:
    """The chunk size of the same sweep; None if another is there and may be replaced."""
    try:
        file, record = read_record(path, MANIFEST)
        for name, value in plain(identity).items():
            if record.get(name) != value:
                raise ValueError(f"{path} holds a different sweep (see {name!r} in {MANIFEST})")
        if type(record.get("chunk_rows")) is not int or record["chunk_rows"] < 1:
            raise ValueError(f"{file}: chunk_rows is damaged")
    except ValueError as error:
        if force:
            return None
        raise ValueError(f"{error}; choose another folder, or replace it with --force") from None
    return record["chunk_rows"]
