"""What a fit of a binding curve stores."""

from typing import Any

from rsajax.files.results import describe, model_table
from rsajax.files.writing import to_csv
from rsajax.measurements.binding import columns_of
from rsajax.saving.contents import Contents, fields_of


def of_binding_fit(fit: Any) -> Contents:
    record = describe(fit.process) | fit.estimates
    record |= fields_of(fit, "standard_errors", "noise", "chi_squared", "degrees_of_freedom")
    record |= fields_of(
        fit, "p_value", "runs_p_value", "approximate", "converged", "notes", "fixed"
    )
    # Under the reader's names, so that binding.csv can be fitted again.
    columns = columns_of(fit.binding)

    def tables() -> dict[str, bytes]:
        header = [*columns, "approximate_" * fit.approximate + "expected"]
        rows = zip(*columns.values(), fit.expected, strict=True)
        return model_table(fit.model) | {"binding.csv": to_csv([header, *rows])}

    def figure() -> Any:
        from rsajax.plots import binding  # only now is matplotlib loaded

        return binding.of_binding_fit(fit)

    return Contents(record | {"points": columns | {"expected": fit.expected}}, tables, figure)
