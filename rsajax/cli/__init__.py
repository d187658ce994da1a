"""The `rsajax` command. JAX is imported only once the arguments have been parsed."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from rsajax._version import __version__
from rsajax._waiting import waiting
from rsajax.cli import fit, inspect, optimize, simulate, solve, sweep
from rsajax.cli.parsing import Parser, join_times, with_flags
from rsajax.cli.runtime import configure_jax, keeping_traces

_EXAMPLE = """example:
  rsajax optimize --core 1 --reach 1.4 --horizon 1e6 --out best/

`rsajax COMMAND --help` describes each command."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 2 on bad input, 1 if the machine failed us, and 130 on Ctrl-C."""
    parser = Parser(
        prog="rsajax",
        description="Solve and optimise random sequential adsorption on a line.",
        epilog=_EXAMPLE,
    )
    parser.add_argument("--version", action="version", version=f"rsajax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (solve, optimize, simulate, sweep, fit, inspect):
        command.register(commands)
    options = parser.parse_args(join_times(sys.argv[1:] if arguments is None else arguments))

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # φ, on a terminal that lacks it
    try:
        with warnings.catch_warnings(), waiting("loading JAX and the input"):
            warnings.showwarning = _show_warning
            configure_jax()
            with keeping_traces():
                options.run(options)
            sys.stdout.flush()
    except ValueError as error:
        return _fail(2, with_flags(str(error), options.parser))
    except BrokenPipeError:
        # The reader has gone. Keep Python from failing again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        is_input = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        return _fail(2 if is_input or isinstance(error, PermissionError) else 1, message)
    except KeyboardInterrupt:
        return _fail(130, "interrupted")
    return 0


def _fail(status: int, message: str) -> int:
    print(f"rsajax: error: {' '.join(message.splitlines())}", file=sys.stderr)
    return status


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    with waiting(None):
        print(f"rsajax: warning: {message}", file=sys.stderr)
