"""Tabulated potentials: plain columns, LAMMPS pair tables, GROMACS .xvg and VOTCA .pot."""

import itertools
import os
import re
from pathlib import Path

import numpy as np

from rsajax import _checks
from rsajax.files import dialect, text
from rsajax.files.table import Report, Table
from rsajax.models import PiecewiseLinear

MOST_ROWS = 20_000  # the solver's memory grows with the square of the rows
_DISTANCE = r"[xrd]|dist(ance)?|sep(aration)?|spacing|position"
_ENERGY = r"[vue][xr]?|(pair|potential)?energ(y|ies)|(pair)?pot(ential)?|pmf"
_FORCE = r"f[xr]?|(pair)?forces?|d[vue]d[xr]"
_OTHER_UNIT = re.compile(r"(?<![a-z])(k?j|kcal|m?ev|hartree|ergs?)(?![a-z])", re.IGNORECASE)
_LAMMPS_COUNT = re.compile(r'\s*"?N"?[\s,;]+"?(\d+)\b(.*)')


def read_potential(
    path: str | os.PathLike[str],
    *,
    kT: float | None = None,
    core: float | None = None,
    reach: float | None = None,
    section: str | None = None,
    column: str | int | None = None,
    decimal: str | None = None,
    report: Report | None = None,
) -> PiecewiseLinear:
    """A tabulated potential, with straight lines between its rows.

    Args:
        kT: the thermal energy in the file's unit. Without it, energies are taken to be in kT.
        core, reach: in place of the table's first finite row, and its last.
        section: the keyword of a LAMMPS table, where the file holds several.
        column: the energies' column, by name or by number from 1.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed; try `print`.
    """
    path, say = Path(path), report or (lambda _: None)
    given = {"kT": kT, "core": core, "reach": reach}
    values = {name: _checks.as_number(name, v) for name, v in given.items() if v is not None}
    _checks.enforce(
        (_checks.non_negative if name == "core" else _checks.positive)(name, value)
        for name, value in values.items()
    )
    lines = list(itertools.islice(text.lines(path), 20 * MOST_ROWS + 1))
    if len(lines) > 20 * MOST_ROWS:
        raise ValueError(f"{path} is over the limit of {MOST_ROWS:,} rows for a potential")
    found = _lammps(path, lines, section, decimal, say)
    if found is None and section is not None:
        raise ValueError(f"{path} is not a LAMMPS table, so --section does not apply")
    table, numbers, x, energies = found or _columns(path, lines, column, decimal, kT, say)
    if x.size > MOST_ROWS:
        raise table.error(f"it has {x.size:,} rows, over the limit of {MOST_ROWS:,}")
    say("energies are taken to be in kT; --kT converts them" if kT is None else f"kT = {kT:g}")
    numbers, x, energies = _in_order(table, numbers, x, energies / values.get("kT", 1.0))
    return _between(table, numbers, x, energies, values.get("core"), values.get("reach"), say)


Rows = tuple[Table, np.ndarray, np.ndarray, np.ndarray]


def _lammps(
    path: Path, lines: list[text.Line], section: str | None, decimal: str | None, say: Report
) -> Rows | None:
    """A section: a keyword, `N count [R|RSQ low high]`, and rows `index r energy force`."""
    lines = [line for line in lines if not text.is_comment(line[1])]
    starts = [i for i in range(1, len(lines)) if _LAMMPS_COUNT.match(lines[i][1])]
    if not starts:
        return None
    names = [re.split(r"[\s,;]+", lines[i - 1][1].strip().replace('"', ""))[0] for i in starts]
    if (section is None and len(names) > 1) or (section is not None and section not in names):
        raise ValueError(f"{path} holds the sections {', '.join(names)}; choose with --section")
    which = 0 if section is None else names.index(section)
    start, end = starts[which], [*starts, len(lines) + 1][which + 1] - 1
    table = Table(path, decimal=decimal, least_columns=4, lines=lines[start + 1 : end])
    _, count, *options = re.split(
        r"[\s;]+|,(?=[A-Za-z ])", lines[start][1].strip(" \t;,").replace('"', "")
    )
    if table.width < 4:
        raise table.error("a LAMMPS pair table has the columns index, r, energy and force")
    numbers, x, energies = table.read(1, 2)
    if str(x.size) != count.split(",")[0]:
        raise table.error(f"N is {count}, but {x.size} rows follow", lines[start][0])
    for word, power in (("R", 1), ("RSQ", 2)):
        if word in options:  # then LAMMPS ignores the listed distances, so we do too
            try:
                low, high = (
                    dialect.to_number(w, None) for w in options[options.index(word) + 1 :][:2]
                )
            except ValueError:
                raise table.error(f"{word} needs two distances", lines[start][0]) from None
            spaced = np.linspace(low**power, high**power, x.size) ** (1 / power)
            x = spaced[::-1] if x[0] > x[-1] else spaced
    say(f"LAMMPS section {names[which]}: {x.size} rows")
    return table, numbers, x, energies


def _columns(
    path: Path,
    lines: list[text.Line],
    column: str | int | None,
    decimal: str | None,
    kT: float | None,
    say: Report,
) -> Rows:
    if lines and lines[-1][1].strip() == "&":  # the end of an .xvg data set
        lines = lines[:-1]
    table = Table(path, decimal=decimal, least_columns=2, lines=lines)
    numeric = [index for index in range(table.width) if table.numeric[index]]
    if len(numeric) < 2:
        raise table.error("a potential needs a column of distances and one of energies")
    if len(numeric) > 2 and table.find(_DISTANCE) != 0 and _starts_with_row_numbers(table):
        numeric = numeric[1:]
    distance = numeric[0] if table.find(_DISTANCE) is None else table.find(_DISTANCE)
    assert distance is not None
    others = [index for index in numeric if index != distance]
    energy = table.find(_ENERGY) if column is None else table.column(column, "--column")
    labels = " ".join(re.findall(r'@\s*(?:yaxis\s+label|s0\s+legend)\s+"([^"]*)"', table.preamble))

    is_gromacs = table.width == 7 and ".xvg" in [suffix.lower() for suffix in path.suffixes]
    if energy is None and is_gromacs:
        return _gromacs(table, say)
    if energy is None:
        forces = table.find(_FORCE) == others[0] or "force" in labels.lower()
        if forces or {".force", ".frc"} & {suffix.lower() for suffix in path.suffixes}:
            raise table.error("it holds forces alone, but rsajax needs energies")
        if table.names is not None and len(others) > 1:
            raise table.error(f"say with --column which of {table.choices()} is the energy")
        energy = others[0]
    if energy == distance:
        raise table.error(f"--column names the distances, {table.title(distance)}")
    unit = _OTHER_UNIT.search(table.names[energy] if table.names else labels)
    if unit and kT is None:
        raise table.error(
            f"its energies are in {unit[0]}; give the thermal energy in that unit, --kT"
        )
    say(f"distances from {table.title(distance)}, energies from {table.title(energy)}")
    numbers, x, energies = table.read(distance, energy)
    return table, *(
        _without_padding(numbers, x, energies) if is_gromacs else (numbers, x, energies)
    )


def _starts_with_row_numbers(table: Table) -> bool:
    """Whole distances look like row numbers too, but an energy does not rise along with them."""
    if not table.counts_rows(0):
        return False
    try:
        index, following = np.transpose(
            [[dialect.to_number(cell, table.decimal) for cell in row[:2]] for row in table.sample]
        )
    except ValueError:
        return False  # the reading proper will name the line
    return bool(following.min() >= 0 and np.all(np.diff(index) * np.diff(following) >= 0))


def _gromacs(table: Table, say: Report) -> Rows:
    """The columns are r, f, −f′, g, −g′, h, −h′, and the topology weighs f, g and h."""
    numbers, x, *parts = table.read(0, 1, 3, 5)
    used = [index for index, part in enumerate(parts) if np.any(part != 0)]
    if len(used) != 1:
        raise table.error(
            "only the topology says how to add columns 2, 4 and 6; choose with --column"
        )
    say(f"GROMACS table: energies from column {2 * used[0] + 2}, with a coefficient of 1")
    return table, *_without_padding(numbers, x, parts[used[0]])


def _without_padding(*rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """GROMACS tables start at r = 0, with zeros in place of the wall."""
    numbers, x, energies = rows
    wall = x < np.min(x[energies != 0], initial=np.inf)
    return numbers, x, np.where(wall & np.any(energies != 0), np.inf, energies)


def _in_order(
    table: Table, numbers: np.ndarray, x: np.ndarray, energies: np.ndarray
) -> list[np.ndarray]:
    table.require((x >= 0) & (x < np.inf), numbers, x, "a distance must be finite and not negative")
    table.require(energies > -np.inf, numbers, energies, "an energy must be a number, or inf")
    order = np.arange(x.size)[:: -1 if x[0] > x[-1] else 1]
    if np.any(np.diff(x[order]) < 0):
        order = np.argsort(x)
        repeated = np.append(True, np.diff(x[order]) > 0)
        table.require(repeated, numbers[order], x[order], "unsorted distances must not repeat")
    return [numbers[order], x[order], energies[order]]


def _between(
    table: Table,
    numbers: np.ndarray,
    x: np.ndarray,
    energies: np.ndarray,
    core: float | None,
    reach: float | None,
    say: Report,
) -> PiecewiseLinear:
    wall = int(np.argmax(energies < np.inf))
    numbers, x, energies = numbers[wall:], x[wall:], energies[wall:]
    table.require(energies < np.inf, numbers, energies, "only the first energies may be infinite")
    start, end = float(x[0] if core is None else core), float(x[-1] if reach is None else reach)
    if start < x[0] and wall:
        raise table.error(f"--core {start:g} lies inside the infinite wall, which ends at {x[0]:g}")
    if end < start or end == 0 or (x.size == 1 and not wall):
        raise table.error(f"the reach, {end:g}, must lie above the core, {start:g}")
    if start < x[0]:
        say(f"from the core to the first row, at {x[0]:g}, V is held at that row's value")
    if end > x[-1]:
        x, energies = np.append(x, x[-1]), np.append(energies, 0.0)
    if core is not None:
        first = np.interp(start, x, energies)
        x, energies = np.append(start, x[x > start]), np.append(first, energies[x > start])
    if reach is not None:
        last = np.interp(-end, -x[::-1], energies[::-1])
        x, energies = np.append(x[x < end], end), np.append(energies[x < end], last)
    if x.size == 1:
        x, energies = np.repeat(x, 2), np.repeat(energies, 2)
    jump = f", where V jumps from {energies[-1]:.4g} kT to 0" if energies[-1] else ""
    say(f"core {start:g} and reach {end:g}{jump}; --core and --reach override them")
    return PiecewiseLinear(x, energies)
