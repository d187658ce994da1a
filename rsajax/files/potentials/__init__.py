"""Tabulated potentials, from the files of molecular dynamics or from a plain table.

Each known format has a module with `recognises(source)`, which looks for positive signs, and
`read(source)`. A file that none of them recognises is a table.
"""

from typing import Unpack

from rsajax import _checks
from rsajax._waiting import waiting
from rsajax.files import text, units
from rsajax.files.inputs import Input, Layout, Readable, as_input
from rsajax.files.messages import require_choice
from rsajax.files.potentials import dl_poly, gromacs, lammps, shape, table, votca
from rsajax.files.potentials.record import Curve, Source
from rsajax.files.reading import Reading, Report
from rsajax.files.table import lines_of
from rsajax.models import PiecewiseLinear

MOST_ROWS = 20_000  # the solver's memory grows with the square of the rows
# A file is held in memory whole, and may have many sections.
_MOST_LINES, _MOST_CHARACTERS = 20 * MOST_ROWS, 2**26
_KNOWN = {"lammps": lammps, "dl_poly": dl_poly, "votca": votca, "gromacs": gromacs}
FORMATS = {**_KNOWN, "table": table}
_RULES = {
    "kT": _checks.positive,
    "core": _checks.non_negative,
    "reach": _checks.positive,
    "c6": _checks.finite,
    "c12": _checks.finite,
}


@waiting("reading the potential")
def read_potential(
    path: Readable,
    *,
    format: str | None = None,
    kT: float | None = None,
    core: float | None = None,
    reach: float | None = None,
    section: str | None = None,
    column: str | int | None = None,
    c6: float | None = None,
    c12: float | None = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[Layout],
) -> PiecewiseLinear:
    """A tabulated potential, with straight lines between its rows.

    docs/reference/input-formats.md says how each format is recognised and read.

    Args:
        format: "table", "lammps", "gromacs", "votca" or "dl_poly", in place of the one that is
            recognised.
        kT: the thermal energy in the file's unit. Without it, energies are taken to be in kT.
        core, reach: in place of the table's first finite row, and its last.
        section: the keyword of a LAMMPS table, or a DL_POLY pair such as "Si-O", where the file
            holds several.
        column: the energies' column, by name or by number from 1.
        c6, c12: the coefficients of a GROMACS table's dispersion and repulsion, from the topology.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed; try `print`.
    """
    file = as_input(path, layout, Layout)
    return potential_reading(
        file,
        format=format,
        kT=kT,
        core=core,
        reach=reach,
        section=section,
        column=column,
        c6=c6,
        c12=c12,
        decimal=decimal,
    ).reported(report)


def potential_reading(
    path: Readable,
    *,
    format: str | None = None,
    kT: float | None = None,
    core: float | None = None,
    reach: float | None = None,
    section: str | None = None,
    column: str | int | None = None,
    c6: float | None = None,
    c12: float | None = None,
    decimal: str | None = None,
) -> Reading:
    """What `read_potential` makes of a file."""
    require_choice("format", format, FORMATS)
    given = {"kT": kT, "core": core, "reach": reach, "c6": c6, "c12": c12}
    values = {name: _checks.as_number(name, v) for name, v in given.items() if v is not None}
    _checks.enforce(_RULES[name](name, value) for name, value in values.items())
    path = as_input(path)
    source = Source(
        path, _lines(path), format, section, column, decimal, values.get("c6"), values.get("c12")
    )
    recognised = (name for name, reader in _KNOWN.items() if reader.recognises(source))
    format = format or next(recognised, "table")
    if section is not None and format not in ("lammps", "dl_poly"):
        raise source.error("it is not a LAMMPS or DL_POLY table, so --section does not apply")
    if (c6, c12) != (None, None) and format != "gromacs":
        raise source.error("it is not a GROMACS table, so --c6 and --c12 do not apply")

    curve: Curve = FORMATS[format].read(source)
    if curve.x.size > MOST_ROWS:
        raise source.error(f"it has {curve.x.size:,} rows, over the limit of {MOST_ROWS:,}")
    energies, note = units.in_kT(
        path, curve.energies, curve.energy_unit, source.comments(), values.get("kT")
    )
    curve = curve._replace(energies=energies).noting(note)
    model, notes = shape.potential(source, curve, values.get("core"), values.get("reach"))
    stated = {"distance": curve.distance_unit, "energy": curve.energy_unit}
    return Reading(model, format, curve.columns, {k: v for k, v in stated.items() if v}, notes)


def _lines(path: Input) -> list[text.Line]:
    stream = lines_of(path)
    lines = text.take(stream, _MOST_LINES, _MOST_CHARACTERS)
    if next(stream, None) is not None:
        raise path.error(
            f"it is over the limit of {_MOST_LINES:,} lines or {_MOST_CHARACTERS:,} characters "
            "for a potential",
        )
    if not lines:
        raise path.error("it holds no rows")
    return lines
