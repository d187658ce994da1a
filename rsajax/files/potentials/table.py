"""A potential in a table of no known format, read only if each column's role is certain."""

import contextlib
import re

import numpy as np

from rsajax.files import dialect, text, units
from rsajax.files.header import key
from rsajax.files.potentials.record import Curve, Source
from rsajax.files.table import Table

ENERGY = r"(beta|β)?[vue][xr]?|(pair|potential|free)?energ(y|ies)|(pair)?pot(ential)?|pmf"
_DISTANCE = r"[xrd]|dist(ance)?|sep(aration)?|spacing|position"
_FORCE = r"f[xr]?|(pair)?forces?|d[vue]d[xr]"
_FORCES_ALONE = "it holds forces alone, but rsajax needs energies"
_FREE = re.compile(r"free[ _-]energy|\bpmf\b|potential of mean force", re.I)
_NO_DISTANCE = re.compile(r"\b(time|angle|theta|degrees?|dihedral)\b", re.I)
_NO_ENERGY = re.compile(r"\b(g ?\(r\)|(rdf|counts?|probability|density)\b)", re.I)
# A force lies near the energy's slope on most steps; tables are coarse, and have kinks.
_SLOPE_TOLERANCE, _MOST_STEPS = 0.1, 0.8
_MOST_UNNAMED = 8  # columns that are compared with each other


def read(source: Source) -> Curve:
    table = Table(source.path, decimal=source.decimal, least_columns=2, lines=source.lines)
    distance, energy = roles(source, table)
    labels = table.names or [""] * table.width
    require_potential(source, labels[distance], labels[energy])
    found = curve(table, distance, energy)
    return found._replace(energy_unit=found.energy_unit or _unit_in_title(table))


def _unit_in_title(table: Table) -> str | None:
    """A title is no comment, and speaks of the table itself."""
    titles = [line for line in table.preamble.splitlines() if not text.is_comment(line)]
    return units.energy_in_comments("\n".join(titles[: -1 if table.names else None]))


def curve(table: Table, distance: int, energy: int) -> Curve:
    if energy == distance:
        raise table.error(f"--column names the distances, {table.title(distance)}")
    columns = {"distance": table.title(distance), "energy": table.title(energy)}
    note = f"distances from {columns['distance']}, energies from {columns['energy']}"
    labels = table.names or [""] * table.width
    lines, x, energies = table.read(distance, energy)
    stated = units.energy_in_label(labels[energy]), units.length_in_label(labels[distance])
    return Curve(lines, x, energies, columns, [note], *stated)


def require_potential(source: Source, x_label: str, y_label: str) -> None:
    """Refuse a curve whose labels or name show something else, unless its column was chosen."""
    if source.column is not None:
        return
    is_force = "force" in y_label.lower() and "mean force" not in y_label.lower()
    is_named = re.fullmatch(ENERGY, key(y_label[:80])) is not None
    if is_force or (source.suffixes() & {".force", ".frc"} and not is_named):
        raise source.error(_FORCES_ALONE)
    if _NO_DISTANCE.search(x_label) or (_NO_ENERGY.search(y_label) and not is_named):
        raise source.error(
            f"it holds {y_label[:40]!r} against {x_label[:40]!r}, and no energy against distance; "
            "if a column does hold energies, name it with --column C"
        )


def roles(source: Source, table: Table) -> tuple[int, int]:
    """The columns of the distance and of the energy."""
    numeric = [index for index in range(table.width) if table.numeric[index]]
    if len(numeric) < 2:
        raise table.error("a potential needs a column of distances and one of energies")
    if len(numeric) > 2 and table.find(_DISTANCE) != 0 and _starts_with_row_numbers(table):
        numeric = numeric[1:]
    names = dict(enumerate(table.names or ()))
    energies = [index for index, name in names.items() if re.fullmatch(ENERGY, key(name))]
    distance = table.find(_DISTANCE)
    if distance is None:
        distance = numeric[1] if energies == numeric[:1] and len(numeric) == 2 else numeric[0]
    if source.column is not None:
        return distance, table.column(source.column, "--column")

    others = [index for index in numeric if index != distance]
    forces = [index for index, name in names.items() if re.fullmatch(_FORCE, key(name))]
    # WHAM and MBAR call a free energy f, under a title that says so.
    if set(others) <= set(forces) and not (
        len(others) == 1 and _FREE.search(table.preamble) and key(names[others[0]]) == "f"
    ):
        raise source.error(f"{_FORCES_ALONE}; if one holds energies, name it with --column")
    candidates = [i for i in energies if i != distance] or sorted(others, key=forces.__contains__)
    thermal = [i for i in energies if units.energy_in_label(names[i]) == units.THERMAL]
    if len(candidates) == 1 or (candidates[:1] == thermal and _have_units(names, energies)):
        return distance, candidates[0]
    if not names and (energy := _unnamed_energy(source, distance, others)) is not None:
        return distance, energy
    raise table.error(
        f"say which of the columns {table.choices()} holds the energies, with --column C"
    )


def _have_units(names: dict[int, str], columns: list[int]) -> bool:
    """As where one energy is given in several units."""
    return all(units.energy_in_label(names[index]) for index in columns)


def _unnamed_energy(source: Source, distance: int, others: list[int]) -> int | None:
    """The only column that varies, or the one whose slope is in another column."""
    if len(others) > _MOST_UNNAMED:
        return None
    table = Table(source.path, decimal=source.decimal, least_columns=2, lines=source.lines)
    _, x, *columns = table.read(distance, *others)
    order = np.argsort(x, kind="stable")
    values = {place: column[order] for place, column in zip(others, columns, strict=True)}
    varying = [place for place in others if np.unique(values[place]).size > 1]
    if set(varying) <= {others[0]}:
        return others[0]
    found = [
        energy
        for energy in varying
        if any(_is_slope(x[order], values[energy], values[f]) for f in varying if f != energy)
    ]
    # An exponential is its own slope; then the usual order, energy before force, decides.
    return found[0] if len(found) == 1 or (len(found) == len(others) == 2) else None


def _is_slope(x: np.ndarray, energies: np.ndarray, forces: np.ndarray) -> bool:
    """By the mean value theorem, a step's slope lies between the derivatives at its two ends."""
    with np.errstate(all="ignore"):
        slopes = np.diff(energies) / np.diff(x)
        low, high = np.minimum(forces[1:], forces[:-1]), np.maximum(forces[1:], forces[:-1])
        margin = _SLOPE_TOLERANCE * np.maximum(abs(low), abs(high))
        telling = np.isfinite(slopes + margin) & (slopes != 0)
        fits = [(low - margin <= s) & (s <= high + margin) for s in (slopes, -slopes)]
    return any(np.sum(fit & telling) > _MOST_STEPS * telling.sum() for fit in fits)


def _starts_with_row_numbers(table: Table) -> bool:
    """Whole distances look like row numbers too, but an energy does not rise along with them."""
    if table.counts_rows(0):
        with contextlib.suppress(ValueError):  # the reading proper will name the line
            rows = [[dialect.to_number(c, table.decimal) for c in row[:2]] for row in table.sample]
            index, following = np.transpose(rows)
            return bool(following.min() >= 0 and np.all(np.diff(index) * np.diff(following) >= 0))
    return False
