"""GROMACS's .xvg files: its tables of non-bonded interactions, and curves with labelled axes.

A table's columns are r, f, −f′, g, −g′, h and −h′, and V = (q₁q₂/4πε) f + C6 g + C12 h. The
charges and the coefficients are in the topology, not in the table.
"""

import re

import numpy as np

from rsajax.files import units
from rsajax.files.potentials import table as plain
from rsajax.files.potentials.record import Curve, Source
from rsajax.files.table import Table

_WIDTH = 7
_COULOMB, _DISPERSION, _REPULSION = 1, 3, 5
_BONDED_NAME = re.compile(r"_[bad]\d+\.xvg", re.I)  # mdrun finds bonded tables by these names
_AXIS = r'@[ \t]*{}axis[ \t]+label[ \t]+"+([^"\n]*)"'
_LEGEND = r'@[ \t]*s\d+[ \t]+legend[ \t]+"+([^"\n]*)"'


def recognises(source: Source) -> bool:
    has_labels = re.search(_AXIS.format("[xy]"), source.comments()) is not None
    return ".xvg" in source.suffixes() or has_labels or (source.c6, source.c12) != (None, None)


def read(source: Source) -> Curve:
    lines = source.lines[:-1] if source.lines[-1][1].strip() == "&" else source.lines
    for number, line in lines:
        if line.strip() == "&":
            raise source.error("a second data set starts; keep one in the file", number)
    table = Table(source.path, decimal=source.decimal, least_columns=2, lines=lines)
    x_label, y_label = (" ".join(re.findall(_AXIS.format(a), source.comments())) for a in "xy")
    legends = re.findall(_LEGEND, source.comments())
    if table.width == _WIDTH and table.find(plain.ENERGY) is None:
        curve, label = _non_bonded(source, table), " ".join([y_label, *legends[:1]])
    elif (source.c6, source.c12) != (None, None):
        raise source.error(f"--c6 and --c12 need a table of {_WIDTH} columns, got {table.width}")
    elif _BONDED_NAME.search(source.path.name) and source.format is None:
        raise source.error(
            "its name marks a bond, angle or dihedral table; "
            "for a pair potential give --format gromacs"
        )
    else:
        distance, energy = plain.roles(source, table)
        label = " ".join([y_label, *legends[energy - 1 : energy]])
        plain.require_potential(source, x_label, label)
        curve = plain.curve(table, distance, energy)
    unit = curve.energy_unit or units.energy_in_label(label)
    if unit is None and not units.says_thermal(source.comments()):
        unit = "kJ/mol"  # as in all of GROMACS
    distance_unit = curve.distance_unit or units.length_in_label(x_label)
    return curve._replace(energy_unit=unit, distance_unit=distance_unit)


def _non_bonded(source: Source, table: Table) -> Curve:
    lines, x, *functions = table.read(*range(_WIDTH))
    values = dict(enumerate(functions, 1))
    filled = [place for place in (_COULOMB, _DISPERSION, _REPULSION) if np.any(values[place] != 0)]
    coefficients = _coefficients(source, table, filled)
    terms = " + ".join(f"{value:g} × column {place + 1}" for place, value in coefficients.items())
    note = f"GROMACS table: the energy is {terms}"
    if left_out := [str(place + 1) for place in filled if place not in coefficients]:
        note += f"; it leaves out column {' and '.join(left_out)}"
    used = {place: value for place, value in coefficients.items() if value != 0}
    with np.errstate(invalid="ignore"):  # at r = 0 the terms may be inf and −inf
        energies = sum((value * values[place] for place, value in used.items()), np.zeros_like(x))
    curve = Curve(lines, x, energies, {"distance": "column 1", "energy": terms}, [note])
    return curve.walled(curve.before_first(energies != 0), "hold zeros")


def _coefficients(source: Source, table: Table, filled: list[int]) -> dict[int, float]:
    """The weight of each column in the energy; `filled` are those that are not all 0."""
    given = {_DISPERSION: source.c6, _REPULSION: source.c12}
    chosen = {place: value for place, value in given.items() if value is not None}
    if source.column is not None:
        if chosen:
            raise source.error("give either --column, or --c6 and --c12")
        if (place := table.column(source.column, "--column")) == 0:
            raise source.error("--column names the distances, column 1")
        return {place: 1.0}
    if not filled:
        raise source.error("all its energies are 0")
    if not chosen and len(filled) == 1:
        return {filled[0]: 1.0}
    if any(place in filled and place not in chosen for place in given):
        raise source.error(
            "no one column is the potential, C6 × column 4 + C12 × column 6; "
            "give --c6 and --c12 from the topology"
        )
    return chosen
