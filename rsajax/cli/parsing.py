"""What the commands' parsers share."""

import argparse
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NoReturn

_LONGEST_RANGE = 20_000_000
_LIKE_A_NUMBER = re.compile(r"[-+]?(\.?\d|inf|nan)", re.IGNORECASE)
# The library's arguments whose flags have another name.
_RENAMED = {"times": "time", "fixed": "fix", "monotone": "no_monotone"}
# A flag whose value has one of these placeholders names a file or a folder.
_PATHS = ("FILE", "DIR", "PATH")


class _Store(argparse.Action):
    """Keeps a flag's last value, as argparse does, but never drops a file for another."""

    def __call__(self, parser: Any, options: Any, value: Any, name: str | None = None) -> None:
        earlier = getattr(options, self.dest, None)
        if self.metavar in _PATHS and earlier not in (self.default, value):
            parser.error(f"{name} takes one path, but was given {earlier!r} and then {value!r}")
        setattr(options, self.dest, value)


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )
        # argparse would take -1e3, -inf and -0.5,1 for flags, and complain of the wrong thing.
        self._negative_number_matcher = _LIKE_A_NUMBER
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"rsajax: error: {message} (see {self.prog} --help)\n")


def join_times(words: Sequence[str]) -> list[str]:
    """`--time 1 10` as `--time 1,10`. A flag of many values would swallow a MODEL after it."""
    joined: list[str] = []
    for word in words:
        if joined[-2:-1] == ["--time"] and _LIKE_A_NUMBER.match(word):
            joined[-1] = f"{joined[-1].rstrip(',')},{word}"
        else:
            joined.append(word)
    return joined


def add_model_name(parser: argparse.ArgumentParser, names: Collection[str], **options: Any) -> None:
    """An unknown MODEL is refused as soon as it is seen: its flags would be unknown too."""

    def known(name: str) -> str:
        if name[:1].isdigit():  # argparse leaves the value of an unknown flag to MODEL
            parser.error(f"{name} belongs to no flag; check the word before it")
        if name not in names:
            parser.error(f"MODEL must be one of {', '.join(names)}, got {name!r}")
        return name

    options.setdefault("help", "one of the models below")
    parser.add_argument("model", type=known, metavar="MODEL", **options)


def add_command(
    commands: Any, name: str, summary: str, epilog: str, run: Callable[[argparse.Namespace], None]
) -> Parser:
    description = summary[0].upper() + summary[1:] + "."
    parser = commands.add_parser(name, help=summary, description=description, epilog=epilog)
    parser.usage = f"rsajax {name} [MODEL] [options]"
    parser.set_defaults(run=run, parser=parser)
    return parser


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_flags(message: str, parser: argparse.ArgumentParser) -> str:
    """A message of the library, with its arguments named as this command's flags.

    An argument is a name with an underscore, the word that a demand starts with, or one that is
    offered as `name=...`. Names in quotes or in a path are the user's own, and stay.
    """

    def rename(match: re.Match[str]) -> str:
        candidate = flag(_RENAMED.get(match[0], match[0].removesuffix("=...")))
        return candidate if candidate in parser._option_string_actions else match[0]

    underscored = r"(?<![^\s(])[a-z]+(?:_[a-z]+)+(?![\w/'\"]|\.\w)"
    leading = r"^[a-zA-Z]+(?= (?:must|applies|needs|goes|names|leaves|is needed) )"
    offered = r"\b[a-z]+=\.\.\."
    return re.sub(f"{underscored}|{leading}|{offered}", rename, message)


def only(texts: dict[str, Any], allowed: Collection[str], subject: str) -> None:
    """Refuse a flag that would otherwise be ignored in silence."""
    for name in texts:
        if name not in allowed:
            raise ValueError(f"{flag(name)} does not apply to {subject}")


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag(name)} must be a number, got {text!r}") from None


def numbers(name: str, words: list[str]) -> list[float]:
    """Numbers that were separated by spaces or commas, or given by repeating the flag."""
    return [number(name, text) for word in words if word.strip() for text in word.split(",")]


def values(name: str, text: str) -> Any:
    """The numbers that a list of numbers and ranges stands for."""
    import numpy as np

    return np.concatenate([_range(name, part) for part in text.split(",")])


def _range(name: str, text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return [number(name, text)]
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ValueError(f"{flag(name)} must be start:stop:count[:log], got {text!r}")
    start, stop, count = (number(name, part) for part in parts[:3])
    if not (math.isfinite(stop - start) and count >= 1 and count.is_integer()):
        raise ValueError(f"{flag(name)} needs finite ends and a whole count from 1, got {text!r}")
    if count > _LONGEST_RANGE:
        raise ValueError(
            f"{flag(name)} has {count:,.0f} points, over the limit of {_LONGEST_RANGE:,}"
        )
    if count == 1 and start != stop:
        raise ValueError(f"{flag(name)} cannot include both ends with a count of 1")
    if parts[3:] and min(start, stop) <= 0:
        raise ValueError(f"{flag(name)} needs positive ends for a log range, got {text!r}")
    spaced = (np.geomspace if parts[3:] else np.linspace)(start, stop, int(count))
    # 1.2 is meant, not 1.2000000000000002, and the same on every machine.
    return np.char.mod("%.15g", spaced).astype(float) if count <= 1e6 else spaced


def add_times(parser: Any, help: str) -> None:
    parser.add_argument("--time", action="append", default=[], metavar="T", help=help)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of `names` that the user set, so that the library's defaults stay the only ones."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}
