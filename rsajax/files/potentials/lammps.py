"""The files of LAMMPS's `pair_style table`.

A section is a keyword, a line of parameters in any order, and rows of index, r, energy and force.
"""

import re

import numpy as np

from rsajax.files import dialect, text
from rsajax.files.potentials.record import Curve, Source
from rsajax.files.table import Table

# Each parameter, with the number of values that follow it. Old versions wrote FP for FPRIME.
_OF_PAIRS = {"N": 1, "R": 2, "RSQ": 2, "BITMAP": 2, "FPRIME": 2, "FP": 2}
_OF_DIHEDRALS = {"NOF": 0, "DEGREES": 0, "RADIANS": 0, "CHECKU": 1, "CHECKF": 1}
_PARAMETERS = {**_OF_PAIRS, **_OF_DIHEDRALS, "EQ": 1}
_FIRST_WORD = re.compile(rf'[\s"]*({"|".join(_PARAMETERS)})[\s,;"]')
_BONDED_KEYWORD = re.compile(r"(?<!non)(?<!non[-_])bond|(?<![a-z])angle|dihedral", re.I)
# The units of energy and distance in each style of the `units` command. Those of lj are reduced.
_UNITS = {
    "real": ("kcal/mol", "Å"),
    "metal": ("eV", "Å"),
    "si": ("J", "m"),
    "cgs": ("erg", "cm"),
    "electron": ("hartree", "bohr"),
    "micro": ("pg µm²/µs²", "µm"),
    "nano": ("ag nm²/ns²", "nm"),
}
_LISTED_DISTANCES_AGREE = 1e-3  # of the longest distance; files round them to a few digits


def recognises(source: Source) -> bool:
    return bool(_parameter_lines(source.content()))


def read(source: Source) -> Curve:
    lines = source.content()
    starts = _parameter_lines(lines)
    if not starts:
        raise source.error("a LAMMPS table has a keyword, and below it a line such as N 500")
    keywords = [(_words(lines[start - 1][1]) or [""])[0] for start in starts]
    which, notes = source.choose(keywords, source.section)
    start, end = starts[which], [*starts, len(lines) + 1][which + 1] - 1
    parameters, line = _parameters(source, lines[start]), lines[start][0]
    _require_pair_parameters(source, keywords[which], parameters, line)

    rows = lines[start + 1 : end]
    table = Table(source.path, decimal=source.decimal, least_columns=4, lines=rows)
    if table.width < 4:
        raise table.error("a LAMMPS pair table has the columns index, r, energy and force")
    numbers, x, energies = table.read(1, 2)
    if x.size != int(parameters["N"][0]):
        raise table.error(f"N is {parameters['N'][0]}, but {x.size} rows follow", line)
    notes.insert(0, f"LAMMPS section {keywords[which][:40]}: {x.size} rows")
    for word, power in (("R", 1), ("RSQ", 2)):
        if word in parameters:  # then LAMMPS ignores the listed distances, so we do too
            listed, x = x, _spaced(source, parameters[word], power, x, line)
            if not np.allclose(listed, x, rtol=0, atol=_LISTED_DISTANCES_AGREE * x.max()):
                notes.append(f"the distances follow from {word}, and differ from the listed ones")
    if x.min() == 0 and x.max() == 180 and not _has_range(parameters) and source.format is None:
        raise source.error(
            "it runs from 0 to 180, as an angle table does; for a pair table give --format lammps"
        )
    if source.column is not None:
        notes.append("a LAMMPS table has its energies in column 3, so --column is not used")
    style = re.search(r"UNITS:[ \t]*(\w+)", source.comments())
    if style and style[1] == "lj":
        notes.append("UNITS: lj gives energies in ε; --kT is then the reduced temperature")
    energy_unit, distance_unit = _UNITS.get(style[1] if style else "", (None, None))
    columns = {"distance": "column 2", "energy": "column 3"}
    return Curve(numbers, x, energies, columns, notes, energy_unit, distance_unit)


def _words(line: str) -> list[str]:
    """A comma inside a number is a decimal comma, unless commas alone separate the words."""
    line = line.partition("#")[0].replace('"', "").strip(" \t;,")
    if re.search(r"[\s;]", line):
        return re.findall(r"[^\s;,]+(?:,\d[^\s;,]*)?", line)
    return [word for word in line.split(",") if word]


def _parameter_lines(lines: list[text.Line]) -> list[int]:
    def has_count(line: str) -> bool:
        words = _words(line)
        count = words[words.index("N") + 1] if "N" in words[:-1] else ""
        return count.isdecimal() and len(count) < 10

    return [
        i for i, (_, line) in enumerate(lines) if i and _FIRST_WORD.match(line) and has_count(line)
    ]


def _parameters(source: Source, line: text.Line) -> dict[str, list[str]]:
    words, parameters = iter(_words(line[1])), {}
    for word in words:
        if word not in _PARAMETERS:
            raise source.error(f"{word[:40]!r} is no parameter of a LAMMPS table", line[0])
        parameters[word] = [next(words, "") for _ in range(_PARAMETERS[word])]
    if not parameters.get("N", [""])[0].isdecimal():
        raise source.error("a parameter lacks a value, or N does", line[0])
    return parameters


def _has_range(parameters: dict[str, list[str]]) -> bool:
    """Only pair tables can have one."""
    return bool(parameters.keys() & {"R", "RSQ", "BITMAP"})


def _require_pair_parameters(
    source: Source, keyword: str, parameters: dict[str, list[str]], line: int
) -> None:
    for word in parameters:
        if word not in _OF_PAIRS:
            kind = "a dihedral" if word in _OF_DIHEDRALS else "a bond or angle"
            raise source.error(f"{word} marks {kind} table, but rsajax needs a pair table", line)
    if source.format is None and not _has_range(parameters):
        sign = (
            "FP" if "FP" in parameters else keyword[:40] if _BONDED_KEYWORD.search(keyword) else ""
        )
        if sign:
            raise source.error(
                f"{sign} marks a bond or angle table; for a pair table give --format lammps", line
            )


def _spaced(
    source: Source, ends: list[str], power: int, listed: np.ndarray, line: int
) -> np.ndarray:
    """Distances whose `power` runs evenly between the two `ends`."""
    try:
        low, high = (dialect.to_number(word, source.decimal) for word in ends)
    except ValueError:
        low = high = np.nan
    if not 0 <= low <= high < np.sqrt(np.finfo(float).max):
        raise source.error("R or RSQ needs two distances, the shorter first", line)
    spaced = np.linspace(low**power, high**power, listed.size) ** (1 / power)
    return spaced[::-1] if listed[0] > listed[-1] else spaced
