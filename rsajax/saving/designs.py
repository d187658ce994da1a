"""What a design stores."""

import dataclasses
import functools
from typing import Any

from rsajax.files.results import describe, model_table
from rsajax.saving.contents import Contents, drawn_by, fields_of


def of_design(design: Any) -> Contents:
    names = [field.name for field in dataclasses.fields(design)]
    record = describe(design.process)
    apart = ("model", "process", "confirmation")
    record |= fields_of(design, *(name for name in names if name not in apart))
    record["optimality"] = design.optimality and design.optimality._asdict()
    leaves = "desorption" in record["process"]
    if leaves:
        record["approximate"] = design.confirmation is not None
        record["confirmation"] = design.confirmation and design.confirmation._asdict()
    record["history"] = record.pop("history")  # the long one last, for those who read the file
    if design.model is None:
        return Contents(record, dict, None)
    tables = functools.partial(model_table, design.model, design.horizon)

    def with_desorption() -> Any:
        from rsajax.plots import designs  # matplotlib is loaded only if a figure is drawn

        return designs.with_desorption(design)

    return Contents(
        record,
        tables,
        with_desorption if leaves else drawn_by(lambda plots: plots.of_design(design)),
    )
