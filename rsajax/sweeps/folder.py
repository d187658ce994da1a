"""Where a sweep keeps its finished chunks, so that it can carry on after anything."""

import contextlib
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from rsajax.files.results import read_record, stamped
from rsajax.files.writing import PARTIAL, atomic, check_writable, plain, to_json
from rsajax.sweeps import own_models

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


class Identity(NamedTuple):
    """What makes two sweeps the same.

    Attributes:
        request: the model's name, the options and the points, which must be equal.
        fingerprint: of a user's class, as `own_models` takes it; otherwise None.
        made: whether this sweep gives a folder's chunks. It is slow, and is asked only where
            a user's class meets a folder that was stored without a fingerprint.
    """

    request: dict[str, Any]
    fingerprint: np.ndarray | None
    made: Callable[[Folder], bool]


@contextlib.contextmanager
def claim(path: Path, identity: Identity, chunk_rows: int, force: bool) -> Iterator[Folder]:
    """The folder, for this run alone. The lock dies with the process, however that ends."""
    known = (path / MANIFEST).exists()
    check_writable(path, () if known else (RESULTS, PLOT, "result.json", "chunks"), force)
    path.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(path / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"{path} is in use by a sweep that is still running") from None
    with lock:
        stale = [*path.glob(f".*{PARTIAL}"), *path.glob(f"chunks/.*{PARTIAL}")]
        resumes = (path / MANIFEST).exists() and not force
        if not resumes:
            stale += [path / RESULTS, path / PLOT, *path.glob("chunks/*.npz")]
        try:
            folder = _resume(path, identity) if resumes else Folder(path, chunk_rows)
        except ValueError as error:
            advice = "choose another folder, or replace it with --force"
            raise ValueError(f"{error}; {advice}") from None
        for file in stale:
            file.unlink(missing_ok=True)
        if not resumes:
            # The manifest changes last, so no chunk is ever taken for one of another sweep.
            _write_manifest(folder, identity)
        (path / "chunks").mkdir(exist_ok=True)
        yield folder


def _resume(path: Path, identity: Identity) -> Folder:
    """The stored sweep, with its own chunk size; `ValueError` if it is not the same sweep."""
    file, record = read_record(path, MANIFEST)
    record.setdefault("process", {})  # the first release had none but the default
    for name, value in plain(identity.request).items():
        if record.get(name) != value:
            raise ValueError(f"{path} holds a different sweep (see {name!r} in {MANIFEST})")
    if type(record.get("chunk_rows")) is not int or record["chunk_rows"] < 1:
        raise ValueError(f"{file}: chunk_rows is damaged")
    folder, stored = Folder(path, record["chunk_rows"]), record.get("fingerprint")
    if stored is None and identity.fingerprint is None:
        return folder
    if stored is None and identity.made(folder):
        _write_manifest(folder, identity)
    elif not own_models.is_same(stored, identity.fingerprint):
        raise ValueError(
            f"{path} holds a different sweep: {record['model']} no longer computes what it did then"
        )
    return folder


def _write_manifest(folder: Folder, identity: Identity) -> None:
    record = identity.request | {"chunk_rows": folder.chunk_rows}
    if identity.fingerprint is not None:
        record["fingerprint"] = identity.fingerprint
    with atomic(folder.path / MANIFEST) as manifest:
        manifest.write(to_json(stamped(record)))
