"""The same chromosome under two files' names: chrIV, IV, chr4 and 4."""

import collections
import re
from collections.abc import Callable, Collection

_PREFIX = re.compile(r"^(chr(om(osome)?)?[_ ]?)?0*(?=.)")
_MITOCHONDRION = ("m", "mt", "mito")
_UNITS = ("", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix")
_ROMAN = {"x" * (number // 10) + _UNITS[number % 10]: str(number) for number in range(1, 40)}


def matched(wanted: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each wanted name, the known one that is the same, or that alone differs only in style."""
    pairs: dict[str, str] = {}
    for spell_wanted, spell_known in (
        (str, str),
        (_bare, _bare),
        (_in_digits(wanted), _in_digits(known)),
    ):
        theirs = _unique(known, spell_known)
        for name in wanted:
            if spell_wanted(name) in theirs:
                pairs.setdefault(name, theirs[spell_wanted(name)])
    return {name: pairs[name] for name in wanted if name in pairs}


def _bare(name: str) -> str:
    bare = _PREFIX.sub("", name.casefold())
    return "m" if bare in _MITOCHONDRION else bare


def _in_digits(names: Collection[str]) -> Callable[[str], str]:
    """X is 10 only among numerals that go past V: a worm has I to V, and X."""
    bare = set(map(_bare, names))
    if any(map(str.isdecimal, bare)):
        return _bare
    has_ten = any(int(_ROMAN[name]) > 5 for name in bare & _ROMAN.keys() - {"x"})
    numerals = _ROMAN if has_ten else _ROMAN | {"x": "x"}
    return lambda name: numerals.get(_bare(name), _bare(name))


def _unique(names: Collection[str], spell: Callable[[str], str]) -> dict[str, str]:
    """The names by their spellings, without those that share one."""
    uses = collections.Counter(map(spell, names))
    return {spell(name): name for name in names if uses[spell(name)] == 1}
