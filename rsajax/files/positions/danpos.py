"""The tables of DANPOS's `dpos`, named .xls but plain text. A nucleosome is at its summit."""

from rsajax.files.positions import intervals
from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source
from rsajax.files.reading import Caution

_START, _END = 1, 2
_COMPARED = r"(control|treat)smtloca"  # the summits in a comparison of two samples
_ABSENT = ("-", "NA", "")
_OWN = "read the treatment from its own file, which ends in .positions.xls"


def recognises(source: Source) -> bool:
    is_bed_like = (source.find("start"), source.find("end")) == (_START, _END)
    return is_bed_like and source.find(f"smtpos|{_COMPARED}") is not None


def read(source: Source) -> Positions:
    control, treated = source.find("controlsmtloca"), source.find("treatsmtloca")
    layout = intervals.Layout(_START, _END, centre=source.find("smtpos") or _END + 1, origin=1)
    if control is None and treated is None:
        return intervals.read(source, "danpos", layout)
    if source.options.column is None:
        raise source.error(f"it compares two samples; give --column control_smt_loca, or {_OWN}")
    summit, equal = source.column(source.options.column, "--column"), []

    def keep(row: list[str]) -> bool:
        equal.append(summit == treated and row[summit] == row[control or 0])
        return row[summit] not in _ABSENT

    layout = layout._replace(centre=summit)
    positions = intervals.read(source, "danpos", layout, keep)
    if absent := len(equal) - positions.centres.size:
        note = f"{absent} of {len(equal)} rows have no summit in {source.title(summit)}"
        positions = positions.noting(Caution(f"{note}, and are left out"))
    doubt = (
        f"{sum(equal)} of {len(equal)} summits equal the control's, which DANPOS copies where the "
        f"treatment has none; {_OWN}"
    )
    return positions.noting(source.doubt(doubt, "danpos")) if any(equal) else positions
