"""Pieces of the short messages with which the readers of positions and potentials refuse a file."""

from collections.abc import Collection
from pathlib import Path


def fault(path: Path, message: str, line: int | None = None) -> ValueError:
    return ValueError(f"{path}{'' if line is None else f', line {line}'}: {message}")


def require_choice(name: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
