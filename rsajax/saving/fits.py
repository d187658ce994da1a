"""What a fit stores."""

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

    def tables() -> dict[str, bytes]:
        files = model_table(fit.model)
        if fit.converged and "x" in record["args"] and "energies" in fit.standard_errors:
            rows = zip(*record["args"].values(), fit.standard_errors["energies"], strict=True)
            files["band.csv"] = to_csv([("x", "energy", "standard_error"), *rows])
        return files

    return Contents(record, tables, drawn_by(lambda plots: plots.of_fit(fit)))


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
