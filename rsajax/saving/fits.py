"""What a fit stores."""

from typing import Any

from rsajax.files.results import describe, model_table
from rsajax.files.writing import to_csv
from rsajax.saving.contents import Contents, fields_of, summary


def of_fit(fit: Any) -> Contents:
    record = describe(fit.process)
    record |= fields_of(fit, "time", "standard_errors", "spacings", "median_spacing")
    record |= fields_of(fit, "log_likelihood", "notes", "spacings_read", "fixed") | dict(
        fit.options
    )
    record["quality"] = {name: law._asdict() for name, law in fit.quality.items()}
    record["correlation"] = fit.correlation and {
        **fit.correlation._asdict(),
        "measured": fit.correlation.measured._asdict(),
        "predicted": {name: each._asdict() for name, each in fit.correlation.predicted.items()},
    }
    record |= fields_of(fit, "edges", "counts")

    def tables() -> dict[str, bytes]:
        files = model_table(fit.model)
        if "x" in record["args"] and "energies" in fit.standard_errors:
            rows = zip(*record["args"].values(), fit.standard_errors["energies"], strict=True)
            files["band.csv"] = to_csv([("x", "energy", "standard_error"), *rows])
        return files

    return Contents(record, tables, summary("of_fit", fit))
