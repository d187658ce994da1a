"""What a fit stores."""

import csv
import io
from collections.abc import Callable
from typing import Any

from rsajax.files.results import describe, model_table
from rsajax.files.writing import to_csv
from rsajax.saving.contents import Contents, drawn_by, fields_of


def of_fit(fit: Any) -> Contents:
    record = describe(fit.process)
    record |= fields_of(fit, "time", "standard_errors", "spacings", "median_spacing")
    record |= fields_of(fit, "log_likelihood", "converged", "notes", "spacings_read", "fixed")
    record |= dict(fit.options)
    record["quality"] = {name: law._asdict() for name, law in fit.quality.items()}
    record["correlation"] = fit.correlation and {
        **fit.correlation._asdict(),
        "measured": fit.correlation.measured._asdict(),
        "predicted": {name: each._asdict() for name, each in fit.correlation.predicted.items()},
    }
    record |= fields_of(fit, "edges", "counts")
    if fit.molecules is not None:
        record |= fields_of(fit, "molecules", "calling")
    if fit.molecules is not None or fit.correlations:
        record["correlations"] = fit.correlations and fit.correlations._asdict()

    def tables() -> dict[str, bytes]:
        files = model_table(fit.model)
        classes = zip(
            fit.edges, fit.edges[1:], fit.counts, fit.quality["fit"].expected, strict=False
        )
        files["histogram.csv"] = to_csv([("lower", "upper", "observed", "expected"), *classes])
        if fit.correlations:
            header = "lag", *fit.correlations._fields[1:]
            files["correlations.csv"] = to_csv([header, *zip(*fit.correlations, strict=True)])
        if fit.converged and "x" in record["args"] and "energies" in fit.standard_errors:
            rows = zip(*record["args"].values(), fit.standard_errors["energies"], strict=True)
            files["band.csv"] = to_csv([("x", "energy", "standard_error"), *rows])
        return files

    return Contents(record, tables, drawn_by(lambda plots: plots.of_fit(fit)))


def of_joint_fit(fit: Any, contents_of: Callable[[Any], Contents]) -> Contents:
    conditions = {name: contents_of(each) for name, each in fit.conditions.items()}
    record = describe(fit.process) | fields_of(fit, "standard_errors", "separate", "shared")
    record |= fields_of(fit, "converged", "notes")
    record["differences"] = {
        parameter: {name: each._asdict() for name, each in found.items()}
        for parameter, found in fit.differences.items()
    }
    record["held_out"] = {name: gain._asdict() for name, gain in fit.held_out.items()}
    record["conditions"] = {name: contents.record for name, contents in conditions.items()}

    def tables() -> dict[str, bytes]:
        """Each of the conditions' tables comes once, with a column for the condition."""
        rows: dict[str, list[Any]] = {}
        for name, contents in conditions.items():
            for file, content in contents.tables().items():
                header, *own = csv.reader(io.StringIO(content.decode()))
                table = rows.setdefault(file, [])
                table += [
                    dict(zip(header, map(float, row), strict=True)) | {"": name} for row in own
                ]
        files = {file: _stacked(table) for file, table in rows.items()}
        differences = (
            (parameter, name, *each)
            for parameter, found in fit.differences.items()
            for name, each in found.items()
        )
        header = ["parameter", "condition", "difference", "standard_error"]
        return files | {"differences.csv": to_csv([header, *differences])}

    def figure() -> Any:
        from rsajax.plots import conditions  # only now is matplotlib loaded

        return conditions.of_joint_fit(fit)

    return Contents(record, tables, figure)


def _stacked(rows: list[dict[str, Any]]) -> bytes:
    """A cell is empty where its condition has no such column."""
    columns = list(dict.fromkeys(["", *(column for row in rows for column in row)]))
    return to_csv(
        [["condition", *columns[1:]], *([row.get(c, "") for c in columns] for row in rows)]
    )


def of_profile_fit(fit: Any) -> Contents:
    record = describe(fit.process)
    record |= fields_of(fit, "time", "blur", "shift", "scale", "background", "mean_spacing")
    record |= fields_of(fit, "standard_errors", "deviance", "degrees_of_freedom", "approximate")
    for name, found in fields_of(fit, "repeat_length", "fitted_repeat_length").items():
        record |= {name: found and found.value}
        record |= {f"{name}_error": found and found.error, f"{name}_peaks": found and found.peaks}
    record |= fields_of(fit, "converged", "notes", "fixed", "range", "bin", "averaged", "phasogram")
    record["quality"] = {name: law._asdict() for name, law in fit.quality.items()}
    columns = fields_of(fit, "x", "observed", "expected", "baseline")

    def tables() -> dict[str, bytes]:
        header = ["x", "observed", "approximate_" * fit.approximate + "expected", "baseline"]
        rows = zip(*columns.values(), strict=True)
        return model_table(fit.model) | {"profile.csv": to_csv([header, *rows])}

    return Contents(record | columns, tables, drawn_by(lambda plots: plots.of_profile_fit(fit)))
