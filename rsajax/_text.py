"""Numbers and tables for people to read."""

import math
from collections.abc import Sequence


def with_error(value: float, error: float) -> tuple[str, str]:
    """The value to the digits that its error leaves, ten at most, and the error."""
    digits = 10 if not 0 < error < math.inf else min(10, max(1, 1 - math.floor(math.log10(error))))
    return f"{value:.{digits}f}", f"{error:.1e}"


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)
