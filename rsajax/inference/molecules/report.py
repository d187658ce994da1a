"""The result of a fit of molecules."""

from collections.abc import Iterator

import numpy as np

from rsajax.inference import notes, quality
from rsajax.inference.binning import binned
from rsajax.inference.correlation import LAGS, Correlations, lagged
from rsajax.inference.dataset import Part
from rsajax.inference.molecules.checks import histogram_test, made_like
from rsajax.inference.molecules.dataset import ERRORS, Chains
from rsajax.inference.result import Fit
from rsajax.inference.units import class_counts, has_enough_molecules
from rsajax.models.process import with_room

# In standard errors: a correlation that is further off is not explained.
_DISAGREEMENT = 3.0
# A fit that expects under this many spacings in all, at a length that was seen, rules it out.
_RULED_OUT = 1e-6


def result_of(chains: Chains, part: Part) -> Fit:
    data, cells, point = chains.data, chains.data.cells, part.point
    process, time = chains.process_and_time(point)
    law, calling = chains.law(point), chains.calling(point)
    made = made_like(data, law, calling)

    histogram = binned(np.minimum(data.spacings, cells.long), cells.least, np.inf, lattice=True)
    edges, counts = quality.classes(histogram)
    expected, chi_squared = histogram_test(counts, class_counts(*made, edges))
    log_likelihood = -float(chains.unit_deviances(point).sum()) / 2
    fitted = int(chains.parameters.fitted.sum() + chains.free.sum())
    # What describes only the footprints' sizes cannot bend the histogram of spacings.
    of_sizes = sum(name.startswith(("footprint", "excess")) for name in chains.names[chains.free])
    verdict = quality.tested(counts, expected, chi_squared, log_likelihood, fitted, of_sizes)

    observed, predicted = (
        lagged(spacings, (spacings >= cells.least) & (spacings < cells.long), owners)
        for spacings, owners in ((data.spacings, data.owners), made)
    )
    correlations = Correlations.of(observed, predicted)
    errors = chains.standard_errors(part)
    remarks = [
        *part.notes,
        *notes.on_room(chains.parameters, process),
        *_on_data(chains, np.asarray(law.chances)),
        *_on_calling(calling, errors),
        *notes.on_quality(histogram, {"fit": verdict}, "equilibrium"),
        *_on_correlations(correlations),
    ]
    return Fit(
        model=process.model,  # type: ignore[arg-type]
        process=with_room(process, process.model),
        time=time,
        standard_errors=errors,
        spacings=histogram.kept.size,
        spacings_read=data.spacings.size,
        median_spacing=chains.length,
        log_likelihood=log_likelihood,
        quality={"fit": verdict},
        edges=np.maximum(edges, 0) * cells.width,
        counts=counts,
        notes=tuple(remarks),
        converged=part.converged,
        calling=calling,
        correlations=correlations,
    )


def _on_data(chains: Chains, chances: np.ndarray) -> Iterator[str]:
    data, cells = chains.data, chains.data.cells
    if long := np.count_nonzero(data.spacings >= cells.long):
        yield f"Spacings from {cells.long * cells.width:.4g} on are one class, which holds {long}."
    if short := np.count_nonzero(data.spacings < cells.least):
        yield f"Spacings under min_spacing count as unknown; there are {short}."
    is_short = (data.spacings >= cells.least) & (data.spacings < cells.median)
    if impossible := np.sum(chances[data.spacings[is_short]] * data.spacings.size < _RULED_OUT):
        yield f"{impossible} spacings are too short for this potential; see min_spacing."
    if not has_enough_molecules(data.counts.size):
        yield (
            "The molecules are too few to be the unit of the standard errors. "
            "Those are from runs of neighbours, and miss what differs between molecules."
        )
    if not data.has_spans:
        yield (
            "All molecules have one count of footprints, and no ends, so they are taken to have "
            "been cut at that count. Give their ends if a length cut them."
        )


def _on_calling(calling: dict[str, float], errors: dict[str, float]) -> Iterator[str]:
    fitted = [name for name in ERRORS if errors.get(name, np.inf) < np.inf]
    if fitted and all(calling[name] < 2 * errors[name] for name in fitted):
        yield "No calling errors stand out of the noise. The other errors allow for a few."


def _on_correlations(found: Correlations) -> Iterator[str]:
    distances = abs(found.observed - found.expected) / np.hypot(found.error, found.expected_error)
    if lags := [str(lag) for lag, off in zip(LAGS, distances, strict=True) if off > _DISAGREEMENT]:
        yield (
            f"The correlation at lag {' and '.join(lags)} is not explained: it is up to "
            f"{np.nanmax(distances):.1f} standard errors from what the fit expects."
        )
    if found.observed[0] < found.expected[0] and distances[0] > _DISAGREEMENT:
        yield (
            "Errors of position lower it. So does choosing molecules by their count of footprints, "
            "which also biases the fit; choose them by their length."
        )
