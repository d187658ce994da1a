"""The tables of DANPOS's `dpos`, named .xls but plain text. A nucleosome is at its summit."""

from rsajax.files.positions import intervals
from rsajax.files.positions.record import Positions
from rsajax.files.positions.source import Source

_START, _END, _SUMMIT = 1, 2, 3
_COMPARED = r"(control|treat)smtloca"  # the summits in a comparison of two samples
_ABSENT = ("-", "NA", "")


def recognises(source: Source) -> bool:
    is_bed_like = (source.find("start"), source.find("end")) == (_START, _END)
    return is_bed_like and source.find(f"smtpos|{_COMPARED}") is not None


def read(source: Source) -> Positions:
    if source.find(_COMPARED) is None:
        summit = source.find("smtpos") or _SUMMIT
        return intervals.read(source, "danpos", intervals.Layout(_START, _END, centre=summit))
    if source.options.column is None:
        raise source.error(
            "it compares two samples; choose --column control_smt_loca or --column treat_smt_loca"
        )
    summit = source.column(source.options.column, "--column")
    layout = intervals.Layout(_START, _END, centre=summit)
    return intervals.read(source, "danpos", layout, keep=lambda row: row[summit] not in _ABSENT)
