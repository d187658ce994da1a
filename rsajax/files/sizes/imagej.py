"""The Results table of ImageJ and Fiji: a particle a row, under headings that ImageJ fixes.

Its Mean, Min and Max are grey levels and its %Area is a share of pixels, so it has no bins
and no weights.
"""

from rsajax.files.header import key
from rsajax.files.sizes import names
from rsajax.files.sizes.options import Question
from rsajax.files.table import Table

_LENGTHS = ("Feret", "MinFeret", "Major", "Minor")
_HEADINGS = {
    *_LENGTHS,
    *("Area", "Length", "Label", "Mean", "StdDev", "Mode", "Min", "Max", "X", "Y", "XM", "YM"),
    *("Perim", "BX", "BY", "Width", "Height", "Angle", "Circ", "IntDen", "Median", "Skew", "Kurt"),
    *("%Area", "RawIntDen", "Ch", "Slice", "Frame", "FeretX", "FeretY", "FeretAngle", "AR"),
    *("Round", "Solidity", "MinThr", "MaxThr", "XStart", "YStart"),
}
_BY_KEY = {key(heading): heading for heading in sorted(_HEADINGS)}
SUMMARY_ROWS = ["Mean", "SD", "Min", "Max"]
"""The labels of the rows that Results > Summarize appends."""


def _headings(table: Table) -> list[str]:
    """The columns' names, with ImageJ's own spelt as it spells them."""
    return [name if "%" in name else _BY_KEY.get(key(name), name) for name in table.names or ()]


def recognises(table: Table) -> bool:
    """Whether most headings are ImageJ's, and the size is among those. Plugins add the others."""
    headings = _headings(table)
    is_numbered = headings[:1] == [""] and table.counts_rows(0)
    foreign = [heading for heading in headings if heading and heading not in _HEADINGS]
    has_weights = any(names.weighting(name) or names.is_plain_share(name) for name in foreign)
    return (
        table.width > 1
        and bool({"Area", "Length", *_LENGTHS} & set(headings))
        and 3 * len(foreign) < len(headings) - is_numbered
        and not any(map(names.is_size, foreign))
        and (is_numbered or not has_weights)
    )


def size_column(table: Table) -> int:
    headings = _headings(table)
    if "Length" in headings:  # of a line drawn across each particle, whose Area means nothing
        return headings.index("Length")
    offered = [heading for heading in (*_LENGTHS, "Area") if heading in headings]
    if len(offered) == 1:
        return headings.index(offered[0])
    measured = ", ".join(offered) or table.choices()
    raise Question(
        f"ImageJ measured {measured}; say with --column which is the size", column="COLUMN"
    )
