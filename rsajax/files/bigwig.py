"""A bigWig's signal, through pybigtools."""

import functools
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from rsajax.files.inputs import Input

_MARKS = (b"\x26\xfc\x8f\x88", b"\x88\x8f\xfc\x26")  # in either order of bytes


def recognises(file: Input) -> bool:
    if file.path is None or not file.path.is_file():
        return False
    with file.path.open("rb") as stream:
        return stream.read(4) in _MARKS


def chromosomes(file: Input) -> dict[str, int]:
    """The length of each."""
    return _asked(file, lambda track: dict(track.chroms()))


def intervals(file: Input, chromosome: str, start: int, stop: int) -> np.ndarray:
    """Rows of (start, end, value), as in a bedGraph, cut to a stretch that the chromosome has."""
    rows = _asked(file, lambda track: np.fromiter(track.records(chromosome, start, stop), "3f8"))
    rows[:, :2] = rows[:, :2].clip(start, stop)
    return rows


def values(file: Input, chromosome: str, start: int, stop: int) -> np.ndarray:
    """For the bases from `start`, counted from 0; NaN where there is none."""
    signal = np.full(stop - start, np.nan)
    first, last = max(start, 0), min(stop, chromosomes(file)[chromosome])
    for low, high, value in intervals(file, chromosome, first, last) if first < last else ():
        signal[int(low) - start : int(high) - start] = value
    return signal


def _asked(file: Input, question: Any) -> Any:
    for name, value in file._asdict().items():
        if name != "path" and value is not None and value is not False:
            raise file.error(f"--{name.replace('_', '-')} does not apply to a bigWig")
    assert file.path is not None
    status = file.path.stat()
    try:
        return question(_Opened(file.path.resolve(), status.st_mtime_ns, status.st_size).track)
    except ImportError:
        raise file.error("a bigWig needs pybigtools: pip install 'rsajax[bigwig]'") from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of its Rust code is no Exception
        raise file.error(f"it is a damaged bigWig ({str(error)[:80]})") from None


@functools.lru_cache(1)
class _Opened:
    """Once for all anchors. pybigtools gets a stream, as it judges a path by its suffix."""

    def __init__(self, path: Path, *version: int) -> None:
        import pybigtools

        stream = path.open("rb")
        weakref.finalize(self, stream.close)
        self.track = pybigtools.open(stream)
