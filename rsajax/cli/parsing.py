"""What the commands' parsers share."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )
        # argparse would take -1e3, -inf and -0.5,1 for flags, and complain of the wrong thing.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"rsajax: error: {message} (see {self.prog} --help)\n")


def add_command(
    commands: Any, name: str, summary: str, epilog: str, run: Callable[[argparse.Namespace], None]
) -> Parser:
    description = summary[0].upper() + summary[1:] + "."
    parser = commands.add_parser(name, help=summary, description=description, epilog=epilog)
    parser.usage = f"rsajax {name} [MODEL] [options]"
    parser.set_defaults(run=run)
    return parser


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag(name)} must be a number, got {text!r}") from None


def numbers(name: str, words: list[str]) -> list[float]:
    """Numbers that were separated by spaces or commas, or given by repeating the flag."""
    return [number(name, text) for word in words if word.strip() for text in word.split(",")]


def add_times(parser: Any, help: str) -> None:
    parser.add_argument("--time", action="append", default=[], metavar="T", help=help)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of `names` that the user set, so that the library's defaults stay the only ones."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}
