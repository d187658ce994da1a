"""A line on the terminal that says what a long wait is for. Anywhere else, nothing is written."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

# A wait is announced after this many seconds, and the line is renewed this often.
_PATIENCE, _REFRESH = 1.5, 0.2


class _Line:
    """The reasons for waiting, from the outermost in. A thread shows the last one."""

    def __init__(self) -> None:
        self.reasons: list[str | None] = []
        self.since, self.shown = 0.0, ""
        self.changed = threading.Condition()
        self.thread: threading.Thread | None = None

    def push(self, reason: str | None) -> None:
        with self.changed:
            if not self.reasons:
                self.since = time.monotonic()
            self.reasons.append(reason)
            if reason is None:
                self.show("")
            if self.thread is None:
                self.thread = threading.Thread(target=self.watch, daemon=True)
                self.thread.start()
            self.changed.notify()

    def pop(self) -> None:
        with self.changed:
            self.reasons.pop()
            if not self.reasons:
                self.show("")

    def watch(self) -> None:
        with self.changed:
            while True:
                self.changed.wait(_REFRESH if self.reasons else None)
                waited = time.monotonic() - self.since
                if self.reasons and None not in self.reasons and waited > _PATIENCE:
                    self.show(f"rsajax: {self.reasons[-1]} ({waited:.0f} s)")

    def show(self, text: str) -> None:
        if text != self.shown:
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.write(f"\r{' ' * len(self.shown)}\r{text}")
                sys.stderr.flush()
            self.shown = text


_LINE = _Line()


@contextlib.contextmanager
def waiting(reason: str | None, *, is_vague: bool = False) -> Iterator[None]:
    """Around a step that may be long, or as its decorator.

    None keeps the line clear while something else is printed. A reason that `is_vague` gives way
    to that of any step around it.
    """
    if not _is_watched() or (is_vague and _LINE.reasons):
        yield
        return
    _LINE.push(reason)
    try:
        yield
    finally:
        _LINE.pop()


@contextlib.contextmanager
def progress_bar(is_wanted: bool, **layout: Any) -> Iterator[Any]:
    """A tqdm bar in the line's place. It too is drawn on a terminal only."""
    from tqdm import tqdm

    with contextlib.ExitStack() as stack:
        if is_wanted:
            stack.enter_context(waiting(None))
        yield stack.enter_context(tqdm(disable=not is_wanted or None, **layout))


def _is_watched() -> bool:
    try:
        return threading.current_thread() is threading.main_thread() and sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False
