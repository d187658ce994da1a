"""Binding curves, from a table with one row for each measurement."""

import re
from typing import Any, Unpack

import numpy as np

from rsajax.files.dialect import is_number
from rsajax.files.header import key
from rsajax.files.inputs import Column, Layout, Readable, as_input
from rsajax.files.reading import Reading, Report
from rsajax.files.table import Table, listing
from rsajax.measurements.binding import Binding, rule_for

_MOLAR = r"([pnuµμm]?m)?"
# By role: the flag that names its column, and the keys of the names that leave no doubt.
_ROLES = {
    "concentration": (
        "--concentration-column",
        rf"(free)?(ligand|protein)?conc(n|entrations?)?(free)?{_MOLAR}|c|cfree"
        rf"|free(ligand|protein){_MOLAR}",
    ),
    "time": ("--time-column", r"times?(ms|s|sec|seconds|min|minutes|h|hours)?|t|seconds|minutes"),
    "signal": ("--column", r"signals?|response"),
    "error": (
        "--error-column",
        r"(signal)?(err(ors?)?|sd|se|sem|std(ev|dev|err)?|sigma|uncertainty"
        r"|standard(error|deviation))",
    ),
}
# Columns that are surely none of those.
_LABELS = r"|rep(licate|eat)?|index|id|no|row|well|sample|run|condition|unnamed0|.*expected"
_TEMPERATURE = re.compile(r"T|[Tt]\W+[KCF]\W*")
_LOGARITHM = re.compile(r"(?<![a-z])(log|lg|ln)(?![a-z])", re.I)
_UNIT = re.compile(r"\S\s*[(\[]([^()\[\]]+)[)\]]\s*$")


def read_binding(
    path: Readable,
    *,
    concentration_column: Column = None,
    time_column: Column = None,
    column: Column = None,
    error_column: Column = None,
    by: Column = None,
    decimal: str | None = None,
    report: Report | None = None,
    **layout: Unpack[Layout],
) -> Any:
    """A `Binding` from a table with one row for each measurement; with `by`, a dict of them.

    Columns are found by names such as concentration, time, signal and error. No unit is converted.

    Args:
        path: a text table, perhaps gzipped, or a workbook.
        concentration_column, time_column, column, error_column: the name, or the number from 1,
            of the free ligand's concentration, the time, the signal and its standard error.
            "none" says that there is no such column.
        by: the column whose values split the rows, in the order in which they first appear.
            "none" pools samples and conditions without a warning.
        decimal: "point" or "comma", where the file does not show which.
        report: is told each thing that was assumed.
    """
    file = as_input(path, layout, Layout)
    return binding_reading(
        file,
        concentration_column=concentration_column,
        time_column=time_column,
        column=column,
        error_column=error_column,
        by=by,
        decimal=decimal,
    ).reported(report)


def binding_reading(
    path: Readable,
    *,
    concentration_column: Column = None,
    time_column: Column = None,
    column: Column = None,
    error_column: Column = None,
    by: Column = None,
    decimal: str | None = None,
) -> Reading:
    """`read_binding`, with all that it decided."""
    table = Table(path, decimal=decimal, least_columns=2)
    if any(map(is_number, table.names or ())):
        raise table.error(f"its first row, {table.choices()}, is neither a header nor complete")
    group = table.by = None if by in (None, "none") else table.column(str(by), "--by")
    told = dict(zip(_ROLES, (concentration_column, time_column, column, error_column), strict=True))
    places, unused = _places(table, told, group)
    values, labels = _read(table, places, group)
    pooled = Binding(**values)

    titles = {role: table.title(place) for role, place in places.items()}
    notes = [f"{len(pooled)} points: " + ", ".join(f"{r} from {t}" for r, t in titles.items())]
    if "concentration" not in places:
        notes.append("there is no concentration, so it is taken as 1")
    if "error" in places:
        notes.append(f"{titles['error']} is taken as the standard error of its row's signal")
    if unused:
        notes.append(f"not used: {listing([table.title(place) for place in unused])}")
    names = {role: table.names[place] for role, place in places.items() if table.names}
    units = {role: found[1] for role, name in names.items() if (found := _UNIT.search(name))}
    if units.get("error", units.get("signal")) != units.get("signal", units.get("error")) or (
        units.get("error") == "%" and "signal" not in units
    ):
        raise table.error(f"{titles['error']} must be in the unit of {titles['signal']}")

    if by != "none":
        notes += table.pooling(", split them with --by {flag}, or pool them with --by none")
    if group is None:
        return Reading(pooled, "table", titles, units, notes)
    parts = {name: pooled[labels == name] for name in dict.fromkeys(labels.tolist())}
    return Reading(parts, "table", titles | {"condition": table.title(group)}, units, notes)


def _places(
    table: Table, told: dict[str, Column], group: int | None
) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and the columns of numbers that have none."""
    names = table.names or [""] * table.width
    places = {
        role: table.column(wanted, _ROLES[role][0])
        for role, wanted in told.items()
        if wanted is not None and wanted != "none"
    }
    if len({*places.values(), group}) <= len(places):
        raise table.error("one column is named for two roles")
    for role in (role for role, wanted in told.items() if wanted is None):
        flag, pattern = _ROLES[role]
        found = [
            place
            for place, name in enumerate(names)
            if re.fullmatch(pattern, key(name))
            and not (_TEMPERATURE.fullmatch(name) or place in (*places.values(), group))
        ]
        if len(found) > 1:
            titles = listing([table.title(place) for place in found])
            raise table.error(f"the {role} may be in {titles}; say which with {flag}")
        if found:
            places[role] = found[0]

    axes = [role for role in ("concentration", "time") if role in places]
    if not axes:
        raise table.error(
            f"none of the columns {table.choices()} is clearly the free ligand's concentration, or "
            "the time; name one with --concentration-column or --time-column"
        )
    for place in (places[role] for role in axes if _LOGARITHM.search(names[places[role]])):
        raise table.error(f"{table.title(place)} holds logarithms; give the values themselves")
    unused = [
        place
        for place, name in enumerate(names)
        if table.numeric[place]
        and place not in (*places.values(), group)
        and not (re.fullmatch(_LABELS, key(name)) and (name or table.counts_rows(place)))
    ]
    if "signal" not in places:
        if len(unused) != 1:
            raise table.error(f"say which of {table.choices()} is the signal, with --column")
        places["signal"] = unused.pop()
    lacking = [role for role in ("concentration", "time") if not (role in places or told[role])]
    if unused and lacking and told["signal"] is None:
        flag = _ROLES[lacking[0]][0]
        raise table.error(
            f"{table.title(unused[0])} may be the {lacking[0]}; name it with {flag}, "
            f"or say {flag} none"
        )
    return {role: places[role] for role in _ROLES if role in places}, unused


def _read(
    table: Table, places: dict[str, int], group: int | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The numbers of each role, and the text of the column `group`."""
    parts: dict[str, list[np.ndarray]] = {role: [] for role in places}
    labels: list[str] = []
    for place in places.values():
        table.refuse_grouping_points(place)
    for lines, cells in table.blocks([*places.values(), *([] if group is None else [group])]):
        for (role, place), texts in zip(places.items(), cells, strict=False):
            values = table.numbers(lines, texts, place)
            rule = rule_for(role, values)
            table.require(rule.holds, lines, values, f"the {role} must {rule.demand}")
            parts[role].append(values)
        if group is not None:
            if "" in cells[-1]:
                raise table.error(f"{table.title(group)} is empty", lines[cells[-1].index("")])
            labels += cells[-1]
    return {role: np.concatenate(each) for role, each in parts.items()}, np.array(labels, str)
