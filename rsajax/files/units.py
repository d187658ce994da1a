"""Units, as headers, labels and comments state them."""

import re

import numpy as np

from rsajax.files.inputs import Input
from rsajax.files.reading import Caution

THERMAL = "kT"
_THERMAL = re.compile(r"(?<![a-z])(k[_ ]?\{?b?\}?[ *·]?t|rt|k\\sb\\nt)(?![a-z])|β|beta", re.I)
# A comment is prose, where "J" or "K" alone is more often an initial or a temperature.
_IN_PROSE = r"k(?:j|cal)(?:/mole?)?|(?-i:m?eV)|hartrees?"
_IN_LABELS = rf"{_IN_PROSE}|m?ev|[za]?j(?:/mole?)?|ergs?|ry|pn[ *·.]?nm|kelvin|(?<=[(\[])k(?=[)\]])"
_SAYS_THERMAL = re.compile(r"(?<!not )\b(in|into|to|units of) k_?B? ?T\b(?! ?=)")
_LENGTH = re.compile(r"[(\[/_ ](nm|[µμu]m|mm|pm|å|angstroms?|bohr|bp)(?![a-z])", re.I)
# Boltzmann's constant times 298.15 K, for the example in a message.
_AT_ROOM_TEMPERATURE = {
    "kj": 2.479,
    "kcal": 0.5925,
    "ev": 0.02569,
    "mev": 25.69,
    "hartree": 9.442e-4,
    "j": 4.116e-21,
    "erg": 4.116e-14,
    "k": 298.15,
}


def energy_in_label(label: str) -> str | None:
    return _find(_IN_LABELS, label) or (THERMAL if _THERMAL.search(label) else None)


def energy_in_comments(comments: str) -> str | None:
    """A unit other than kT, unless the comments also say that energies are in kT."""
    return None if says_thermal(comments) else _find(_IN_PROSE, comments)


def says_thermal(comments: str) -> bool:
    return _SAYS_THERMAL.search(comments) is not None


def length_in_label(label: str) -> str | None:
    found = _LENGTH.search(label)
    return found[1] if found else None


def in_kT(
    file: Input, energies: np.ndarray, unit: str | None, comments: str, kT: float | None
) -> tuple[np.ndarray, str]:
    """The energies in kT, and a note. `unit` is the one that their column or format states."""
    if kT is not None:
        with np.errstate(over="ignore"):  # an energy that overflows is a wall
            energies = energies / kT
        if unit == THERMAL and kT != 1:
            return energies, Caution(
                f"the file's energies are in kT already, yet are divided by {kT:g}"
            )
        return energies, f"kT = {kT:g} {unit or ''}".rstrip()
    if unit == THERMAL:
        return energies, "energies are in kT"
    if unit is not None:
        raise file.error(_demand(unit))
    if mentioned := energy_in_comments(comments):
        raise file.error(f"to judge by a comment, {_demand(mentioned)}, or --kT 1 for kT")
    return energies, "energies are taken to be in kT; --kT converts them"


def _demand(unit: str) -> str:
    """What to tell a user whose energies are in `unit`."""
    example = _AT_ROOM_TEMPERATURE.get(re.sub(r"(?<=[jl])/mole?$", "", unit.lower()))
    if unit.lower().startswith("j/"):
        example = 1000 * _AT_ROOM_TEMPERATURE["kj"]
    flag = "with --kT" if example is None else f"as in --kT {example:g} for 25 °C"
    return f"its energies are in {unit}; give the thermal energy in that unit, {flag}"


def _find(pattern: str, words: str) -> str | None:
    found = re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", words, re.I)
    return found[0] if found else None
