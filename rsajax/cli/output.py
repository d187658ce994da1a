"""Where a command's result goes: the terminal, a folder, a plot file."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from rsajax._waiting import waiting

if TYPE_CHECKING:
    from rsajax.saving import Contents

_PLOT_KINDS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")
_INPUTS = ("file", "spacings", "positions", "profile", "anchors", "landscape")  # flags of files


def add_output(parser: argparse.ArgumentParser, *, folder: bool = True) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object, and no table")
    if folder:
        group.add_argument(
            "--out", metavar="DIR", help="store result.json, tables and a plot there"
        )
    else:
        parser.set_defaults(out=None)
    parser.set_defaults(place=None)  # a segment's place on a genome, once its file has been read
    group.add_argument("--plot", metavar="FILE", help="draw the plot to a .png, .pdf or .svg file")
    group.add_argument("--force", action="store_true", help="overwrite an earlier result")


class Output:
    """Made before the work starts, so that a bad destination costs no time."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.as_json, self.force, self._options = options.json, options.force, options
        self.folder = None if options.out is None else Path(options.out).expanduser()
        self.plot = None if options.plot is None else Path(options.plot).expanduser()
        # The user's own input may lie in the folder under one of our names.
        inputs = [getattr(options, name, None) for name in _INPUTS]
        inputs += [path for _, path in getattr(options, "files", None) or ()]
        self.inputs = {Path(path).resolve() for path in inputs if path}
        if self.plot is not None and self.plot.suffix[1:].lower() not in _PLOT_KINDS:
            raise ValueError(f"--plot must end in .png, .pdf or .svg, got {self.plot.name!r}")
        self._check()

    def _check(self) -> None:
        from rsajax.files.writing import check_writable
        from rsajax.saving import OURS

        if self.folder is not None:
            for path in self.inputs & {(self.folder / name).resolve() for name in OURS}:
                raise ValueError(f"--out would overwrite the input {path}; choose another folder")
            check_writable(self.folder, OURS, self.force)
        if self.plot is not None:
            check_writable(self.plot.parent, [self.plot.name], self.force)

    @waiting("preparing the results")
    def deliver(self, result: object, contents: "Contents | None" = None) -> None:
        """Print `result` or its record, and store its `contents`."""
        from rsajax import saving
        from rsajax.files.results import set_aside
        from rsajax.files.writing import to_json

        contents = contents or saving.contents_of(result, self._options.place)
        record = set_aside(contents.record)[0]
        text = to_json(record, None).decode().strip() if self.as_json else str(result)
        if self.folder is not None:
            contents.prepare()
        with _undisturbed():
            try:
                self._check()  # another run may have finished in the meantime
                if self.folder is not None:
                    saving.write_numbers(self.folder, contents)
            finally:
                # Whatever becomes of the files, the numbers are not lost. If their reader has
                # gone, the plot is still drawn, and the last flush reports it.
                with contextlib.suppress(BrokenPipeError), waiting(None):
                    print(text, flush=True)
        plots = [path for path in (self.folder and self.folder / saving.PLOT, self.plot) if path]
        if plots and contents.figure is not None:
            with waiting("drawing the figure"):
                saving.write_plots(plots, contents.figure())
        if self.folder is not None and not self.as_json:
            with waiting(None):
                print(f"stored in {self.folder}")


def remark(text: str) -> None:
    """Tell the user what was assumed, without touching standard output."""
    with waiting(None):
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
