"""The edge of a running optimisation: its progress bar, its history, and Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsajax._waiting import progress_bar


class Monitor:
    def __init__(self, bar: Any) -> None:
        self.bar, self.interrupted = bar, False
        self.history: list[float] = []

    def restart(self) -> None:
        self.history = []

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """For scores at other horizons, which do not belong in the history."""
        kept, self.history = self.history, []
        try:
            yield
        finally:
            self.history = kept

    def record(self, scores: np.ndarray, note: str = "") -> None:
        """Take the scores of some updates, shaped (update, start), and obey Ctrl-C."""
        best = np.maximum.accumulate([*self.history[-1:], *scores.max(axis=1)])[-len(scores) :]
        self.history += best[np.isfinite(best)].tolist()
        self.bar.set_description_str("ascending", refresh=False)
        self.bar.set_postfix_str(f"best {best[-1]:.8f}{note}", refresh=False)
        self.bar.update(len(scores))
        if self.interrupted:
            raise KeyboardInterrupt

    def say(self, stage: str) -> None:
        self.bar.set_description_str(stage)


@contextlib.contextmanager
def monitoring(progress: bool) -> Iterator[Monitor]:
    """While this is open, the first Ctrl-C waits for a safe point, and the second does not.

    Raised at once, it could land in a garbage-collector callback of JAX's, and be lost.
    """
    layout = "{desc}: {n} updates in {elapsed}{postfix}"
    with progress_bar(progress, desc="compiling", bar_format=layout, leave=False) as bar:
        monitor = Monitor(bar)

        def defer(*_: Any) -> None:
            if monitor.interrupted:
                raise KeyboardInterrupt
            monitor.interrupted = True

        is_main = threading.current_thread() is threading.main_thread()
        ours = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, defer)
        try:
            yield monitor
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
