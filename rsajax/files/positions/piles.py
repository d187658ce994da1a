"""Signs that a column names molecules or samples, whose rows must not be pooled.

Pooling them gives plausible spacings that are all too short, so a reader that sees a sign asks.
"""

import collections
import itertools

from rsajax.files import dialect

# Calls on one line hardly overlap, and a pile of molecules does nearly everywhere.
_OVERLAPPING = 0.25


def overlaps_between_labels(spans: list[tuple[str, str, int, int]]) -> bool:
    """Whether intervals (chromosome, label, start, end) overlap, but not those of one label."""
    pooled, apart = collections.defaultdict(list), collections.defaultdict(list)
    for chromosome, label, start, end in spans:
        pooled[chromosome].append((start, end))
        apart[chromosome, label].append((start, end))
    excess = sum(map(_overlaps, pooled.values())) - sum(map(_overlaps, apart.values()))
    return excess > _OVERLAPPING * len(spans)


def restarts_with_label(
    rows: list[list[str]], chromosome: int | None, label: int, position: int
) -> bool:
    """Whether positions rise along a chromosome, and mostly fall back where the label changes."""
    if len({row[label] for row in rows if label < len(row)}) in (1, len(rows)):
        return False
    rises, falls = [], []
    for before, after in itertools.pairwise(rows):
        try:
            if chromosome is None or before[chromosome] == after[chromosome]:
                first, second = (dialect.to_number(row[position], None) for row in (before, after))
                if before[label] == after[label]:
                    rises.append(second > first)
                else:
                    falls.append(second < first)
        except (ValueError, IndexError):
            continue  # the reading proper will name the line
    return all(rises) and len(rises) > len(falls) and 2 * sum(falls) > len(falls)


def _overlaps(spans: list[tuple[int, int]]) -> int:
    return sum(end > start for (_, end), (start, _) in itertools.pairwise(sorted(spans)))
