"""What a column's name says about its contents."""

import re

from rsajax.files.header import LONGEST_NAME, key

_SIZE = re.compile(
    r"(particle|grain|bin|channel|class|sieve|equivalent|hydrodynamic)?"
    r"(sizes?|diam(eters?)?|lengths?|radius|radii)(class(es)?)?(cent(re|er)|midpoint)?"
    r"|d|sigma|microns?|(bin)?cent(re|er)|(sieve)?(opening|aperture)s?(size)?"
)
_EDGE_WORDS = {"lower": "lower|low|from|min|left", "upper": "upper|high|to|max|right"}
_EDGE_NOUNS = r"(bin|size|channel|class|diameter|edge|limit|bound|[nµμum]m)*"
_LENGTH_UNIT = re.compile(r"(?<![a-z])(?:[nµμumc]m|px|pixels?|microns?|å)(?:\^?[23²³])?(?!\w)")
_SCALE = re.compile(r"\b(phi|φ|log|log10|ln)\b|^mesh$|(mesh|sieve) (no|number)")

# Tried in this order. ISO 9276 numbers the kinds of weight: q0 or p0 by number, up to q3.
_KINDS = {
    "intensity": r"intensit",
    "volume": r"vol|\b[pq]3\b|m\^?[3³] ?/",
    "mass": r"\bmass|\bwt\b|weight.*(%|percent)|%.*weight|\b[kmµμu]?g\b|\bgrams?\b",
    "area": r"surface|by area|area.*(%|frac|percent)|%.*area|\b[pq]2\b|m\^?[2²] ?/",
    "length": r"\b[pq]1\b|by (length|diameter)",
    "number": r"by number|\bparticles ?(/|per)|# ?/|\b[pq]0\b",
}
# "Diff. number" counts particles, but "Image number" does not. Only these words may stand beside.
_COUNT_WORDS = {"count", "counts", "number", "numbers", "particles"}
_QUALIFIERS = re.compile(
    r"diff.*|cum.*|rel.*|percent.*|frac.*|freq.*|density|distribution|concentration|weighted"
    r"|(under|over)size|passing|of|by|in|per|bin|particle"
)
# In place of a size, it stands for all that fell through the last sieve.
PAN = re.compile(r"(bottom |sieve )?(pan|tray)|bottom|base|receiver|<.*", re.IGNORECASE)
_PLAIN_SHARE = re.compile(r"weights?|freq(uency)?|fraction|share|probability|percent")
_SHARE_SIGN = re.compile(r"%|percent|frac|retained|concentration|density|freq")
_CUMULATIVE = {
    "oversize": r"over ?size|coarser|larger|cum.*retain|retain.*cum|>",
    "undersize": r"under ?size|\bpass(ing)?\b|finer|smaller|cdf|percentile|<",
    "either": r"(?<![a-z])(ac)?cum",
}
# What is measured on single particles, or tells rows apart, and so is no weight.
_DESCRIPTIVE = re.compile(
    r"[xyz]|(.* )?(id|index|no)|(bin|channel|class|record|particle|object|image|sieve) ?(number|#)"
    r"|label|frame|slice|time|mesh|area|width|height|angle|perim.*|circ.*|round.*|aspect.*"
    r"|solidity|feret.*|major.*|minor.*|eccentricity|sd|std.*|(standard )?(error|deviation)"
)


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_", " ", name[:LONGEST_NAME])
    return " ".join(spaced.casefold().split()).replace("area shape ", "")  # CellProfiler's prefix


def is_size(name: str) -> bool:
    """Whether it names sizes or the centres of bins. "d (0.5)" is a percentile, and does not."""
    is_percentile = re.match(r"d ?[(\[] ?\d", _words(name))
    return bool(_SIZE.fullmatch(key(name))) and not is_percentile and edge(name) is None


def edge(name: str) -> str | None:
    """The edge of a bin that it names, "lower" or "upper"."""
    for side, words in _EDGE_WORDS.items():
        pattern = f"{_EDGE_NOUNS}({words}){_EDGE_NOUNS}"
        letters = re.sub(r"[\W_]", "", _words(name))
        if re.fullmatch(pattern, key(name)) or re.fullmatch(pattern, letters):
            return side
    return None


def unit(name: str) -> str | None:
    found = _LENGTH_UNIT.search(_words(name))
    return found[0].replace("μ", "µ") if found else None


def measure(name: str) -> str:
    """What a column of sizes holds. A sizer writes "r.nm" for radii."""
    words, power = _words(name), (unit(name) or " ")[-1]
    if power in "2²":
        return "area"
    if power in "3³":
        return "volume"
    if re.search(r"radi(us|i)|\br\.nm", words):
        return "radius"
    if re.search(r"diam|size|length", words):
        return "diameter"
    return next((kind for kind in ("area", "volume") if kind in words), "diameter")


def is_scale(name: str) -> bool:
    """Whether it names a scale that is not in proportion to size."""
    return bool(_SCALE.search(_words(name)))


def weighting(name: str) -> str | None:
    """What weights of this name measure, where it says so."""
    words = _words(name)
    kind = next((kind for kind, signs in _KINDS.items() if re.search(signs, words)), None)
    outside_unit = set(re.findall(r"[a-z]+", re.sub(r"[(\[].*", "", words)))
    counts = _COUNT_WORDS & set(re.findall(r"[a-z]+", words))
    is_count = counts and all(map(_QUALIFIERS.fullmatch, outside_unit - counts))
    return kind or ("number" if is_count else None)


def is_plain_share(name: str) -> bool:
    """Whether it names weights as people do who write their own table of counts."""
    return bool(_PLAIN_SHARE.fullmatch(key(name))) and weighting(name) is None


def is_count(name: str) -> bool:
    return weighting(name) == "number" or is_plain_share(name)


def looks_like_share(name: str) -> bool:
    return bool(_SHARE_SIGN.search(_words(name)))


def cumulative(name: str) -> str | None:
    """The kind of cumulative curve that it names: "undersize", "oversize" or "either"."""
    words = _words(name)
    found = next((kind for kind, signs in _CUMULATIVE.items() if re.search(signs, words)), None)
    return found or ("either" if re.search(r"\bQ[0-3]\b", name) else None)


def is_descriptive(name: str) -> bool:
    words = re.sub(r" ?[(\[].*", "", _words(name)).rstrip(".")
    return bool(_DESCRIPTIVE.fullmatch(words)) and not looks_like_share(name)
