"""What the user says about a file of sizes, and how a reader asks for more."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rsajax.files import dialect
from rsajax.files.inputs import Input
from rsajax.files.table import listing

# A weight of each kind is the number of particles times this power of their size.
WEIGHTINGS = {"number": 0, "length": 1, "area": 2, "volume": 3, "mass": 3, "intensity": 6}
# They stand in a suggested command for what only the user knows, and keep it from running.
PLACEHOLDERS = {"COLUMN", "KIND", "NAME", "SIZE"}
_CHOICES = {
    "format": ("table", "imagej"),
    "weighting": tuple(WEIGHTINGS),
    "cumulative": ("undersize", "oversize", "no"),
    "measure": ("diameter", "radius", "area", "volume"),
}


class Options(NamedTuple):
    """The keywords of `read_sizes`, which describes them. None leaves a choice to the file."""

    format: str | None = None
    table: str | int | None = None
    row: str | int | None = None
    column: str | int | None = None
    lower: str | int | None = None
    upper: str | int | None = None
    measure: str | None = None
    weights: str | int | None = None
    weighting: str | None = None
    cumulative: str | None = None
    pan: float | str | None = None
    decimal: str | None = None

    def checked(self) -> "Options":
        """The same options, with a pan's size as a number."""
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} must be one of {', '.join(choices)}, got {value!r}")
        if self.column is not None and (self.lower, self.upper) != (None, None):
            raise ValueError("give the sizes with --column or the edges with --lower and --upper")
        if self.weights == "none" and self.weighting not in (None, "number"):
            raise ValueError(f"--weighting {self.weighting} needs weights, but --weights is none")
        if self.pan in (None, "drop"):
            return self
        text = str(self.pan)
        if not (dialect.is_number(text) and 0 <= dialect.to_number(text, None) < float("inf")):
            raise ValueError(f"pan must be a size of 0 or more, or 'drop', got {self.pan!r}")
        return self._replace(pan=dialect.to_number(text, None))


class Question(Exception):
    """The file leaves something open. `example` holds certain answers, or `PLACEHOLDERS`."""

    def __init__(self, message: str, **example: Any) -> None:
        super().__init__(message)
        self.example = example


def choose(
    file: Input, labels: Sequence[str], wanted: Any, flag: str, opening: str, example: Any = "NAME"
) -> int:
    """The index of the table, sheet or record that is `wanted` by its label or number."""
    if labels.count(wanted) == 1:
        return labels.index(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    if wanted is None and len(labels) == 1:
        return 0
    numbered = listing([f"{number} {label!r}" for number, label in enumerate(labels, 1)])
    if wanted is not None:
        raise file.error(f"--{flag} {wanted!r} is none of {numbered}")
    raise Question(f"{opening} {numbered}; choose with --{flag}", **{flag: example})
