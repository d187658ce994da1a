"""Where a command's result goes: the terminal, a folder, a plot file."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_PLOT = "plot.png"
# Every file that a result may come with. All of them belong to that one result.
_OURS = (
    *("result.json", "potential.csv", "sizes.csv", "coverage.csv", "density.csv"),
    *("spacings.csv", "band.csv", _PLOT),
)
_PLOT_KINDS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def add_output(parser: argparse.ArgumentParser, *, folder: bool = True) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object, and no table")
    if folder:
        group.add_argument(
            "--out", metavar="DIR", help="store result.json, tables and a plot there"
        )
    else:
        parser.set_defaults(out=None)
    group.add_argument("--plot", metavar="FILE", help="draw the plot to a .png, .pdf or .svg file")
    group.add_argument("--force", action="store_true", help="overwrite an earlier result")


class Output:
    """Made before the work starts, so that a bad destination costs no time."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.as_json, self.force = options.json, options.force
        self.folder = None if options.out is None else Path(options.out).expanduser()
        self.plot = None if options.plot is None else Path(options.plot).expanduser()
        # The user's own input may lie in the folder under one of our names.
        inputs = (getattr(options, name, None) for name in ("file", "spacings", "positions"))
        self.inputs = {Path(path).resolve() for path in inputs if path}
        if self.plot is not None and self.plot.suffix[1:].lower() not in _PLOT_KINDS:
            raise ValueError(f"--plot must end in .png, .pdf or .svg, got {self.plot.name!r}")
        self._check()

    def _check(self) -> None:
        from rsajax.files.writing import check_writable

        if self.folder is not None:
            for path in self.inputs & {(self.folder / name).resolve() for name in _OURS}:
                raise ValueError(f"--out would overwrite the input {path}; choose another folder")
            check_writable(self.folder, _OURS, self.force)
        if self.plot is not None:
            check_writable(self.plot.parent, [self.plot.name], self.force)

    def deliver(
        self,
        result: object,
        record: dict[str, Any],
        tables: Callable[[], dict[str, bytes]],
        draw: Callable[[Any], Any] | None,
    ) -> None:
        """Print `result` or `record`, and store the rest. `draw` is given `plots.summaries`."""
        from rsajax.files.results import RESULT, stamped
        from rsajax.files.writing import to_json, write_files

        with _undisturbed():
            try:
                self._check()  # another run may have finished in the meantime
                if self.folder is not None:
                    files = {RESULT: to_json(stamped(record)), **tables()}
                    earlier = (self.folder / RESULT).exists()
                    write_files(self.folder, files)
                    for name in set(_OURS) - set(files) if earlier else ():
                        (self.folder / name).unlink(missing_ok=True)
            finally:
                # Whatever becomes of the files, the numbers are not lost.
                print(
                    to_json(record, None).decode().strip() if self.as_json else result, flush=True
                )
        targets = [path for path in (self.folder and self.folder / _PLOT, self.plot) if path]
        if targets and draw is not None:
            from rsajax.plots import style, summaries

            figure = draw(summaries)
            for path in targets:
                write_files(path.parent, {path.name: style.render(figure, path.suffix[1:].lower())})
        if self.folder is not None and not self.as_json:
            print(f"stored in {self.folder}")


def remark(text: str) -> None:
    """Tell the user what was assumed, without touching standard output."""
    print(f"rsajax: note: {text}", file=sys.stderr)


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """Ignore Ctrl-C for the moment that it takes to store the numbers."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def time_series(result: Any) -> tuple[dict[str, Any], bytes]:
    """The JSON keys and coverage.csv, which a solution and a simulation share."""
    from rsajax.files.results import describe
    from rsajax.files.writing import to_csv

    names = ("times", "coverage", "number_density", "error")
    columns = {name: getattr(result, name) for name in names}
    rows = zip(*columns.values(), strict=True)
    return describe(result.model) | columns, to_csv([("time", *names[1:]), *rows])
