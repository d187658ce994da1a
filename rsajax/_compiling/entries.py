"""The entries of rsajax's own caches on disk. Anything wrong with one costs time only."""

import contextlib
import hashlib
from collections.abc import Iterable
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def read(path: Path, key: str) -> bytes | None:
    """None if the file is missing, torn or damaged, or was written for another key."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum == _checksum(key, content):
            return content
    return None


def write(path: Path, key: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        path.write_bytes(_checksum(key, content) + content)


def name_for(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def source_digest(paths: Iterable[Path]) -> str:
    """For a key, as a version alone would miss an edited checkout."""
    digest = hashlib.sha256()
    for path in sorted(paths):
        with contextlib.suppress(OSError):  # as an editor's lock, which is a link to nowhere
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
