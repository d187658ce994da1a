"""What a reader of a fit's numbers has to be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from rsajax.inference.alternatives import Alternative
from rsajax.inference.binning import Binned
from rsajax.inference.dataset import Dataset
from rsajax.inference.laws import LOG_FLOOR
from rsajax.inference.parameters import Parameters
from rsajax.inference.quality import FEWEST_TO_JUDGE, Quality
from rsajax.models import Process
from rsajax.models.interface import ends_of
from rsajax.models.process import span_of

_BAD_FIT = 1e-3  # a p-value
_TIE = 0.1  # in AIC: two searches for the same law end closer than this
# Rounding shifts a smooth law's lengths with the square of the step: by 0.03% at this share of
# the median spacing. It shifts a sharp edge by up to half a step, which only matters where a
# length is known this many times better than the step.
_COARSE_STEP, _STEP_OVER_ERROR = 0.01, 10
# A spacing is a stray if all the data together expect under exp(−this) of it in its bin, or if it
# is longer than this many medians.
_STRAY_LOG_COUNT, _STRAY_MEDIANS = 10, 10
# With a larger error in log k, k ± 2 errors is over a tenth off the true interval at its low end.
# The same goes for every value that is fitted by its logarithm.
_LOPSIDED = 0.2
# In standard errors. A smaller bias leaves two of them right over 92% of the time.
_TOLERATED_BIAS = 0.5
# In median footprints: nearer two particles than one. Under this share of them adds under 0.02 to
# the correlation of neighbours.
_LARGE_FOOTPRINT, _TOLERATED_SHARE = 1.5, 0.005
NOT_CONVERGED = (
    "The search did not converge, so there are no standard errors. The estimate is only the best "
    "point that it saw; try another start, or hold a parameter."
)


def on_grid(data: Binned, rounded: str, least_length_error: float) -> Iterator[str]:
    """The grid, if it is coarse enough to matter or some values were moved onto it."""
    if data.grid is None:
        return
    step, offset = data.grid
    moved = np.count_nonzero(~data.grid.holds(data.kept))
    if not moved and step < min(_COARSE_STEP * data.median, _STEP_OVER_ERROR * least_length_error):
        return
    shift = f", offset by {offset:.4g}" if abs(offset) > 0.01 * step else ""
    strays = f", but for {moved} that were moved onto it" if moved else ""
    what = "both ends of each spacing" if rounded == "positions" else "each spacing as a whole"
    yield (
        f"The spacings lie on a grid of step {step:.4g}{shift}{strays}. "
        f"The fit allows for the rounding of {what}."
    )


def on_strays(data: Binned, logs: np.ndarray, reach: float, filling: str) -> Iterator[str]:
    """Spacings that the fitted law, with these log chances of the bins, all but rules out."""
    is_long = data.window.lower > 2 * reach
    if impossible := data.counts[~is_long & (logs < LOG_FLOOR / 2)].sum():
        yield f"{impossible} spacings are too short for this potential; see min_spacing and blur."
    is_stray = is_long & (logs + np.log(data.kept.size) < -_STRAY_LOG_COUNT)
    if data.counts[is_stray].any() or data.kept.max() > _STRAY_MEDIANS * data.median:
        yield (
            f"The longest spacings, up to {data.kept.max():g}, weigh heavily on the {filling}. "
            "If they are gaps in the data, leave them out with max_spacing."
        )


def on_room(parameters: Parameters, process: Process) -> Iterator[str]:
    span = span_of(parameters.template)
    if process.lattice and not parameters.reach_is_held and ends_of(process.model)[1] > span - 1:
        yield (
            f"The reach ended at {span}, the longest that this fit made room for on the lattice. "
            "Start from a longer one to make more."
        )


def on_pooling(data: Binned, sizes: np.ndarray | None) -> Iterator[str]:
    """What biases a fit that takes the spacings of molecules for those of an endless line."""
    remedy = "At equilibrium, a fit of the molecules themselves allows for that."
    # A window of n spacings lowers their mean by about their variance over its length.
    each = data.is_kept.size / np.unique(data.owners).size
    bias = np.std(data.kept) / np.mean(data.kept) * np.sqrt(data.kept.size) / each
    if bias > _TOLERATED_BIAS:
        yield (
            f"The molecules are short, with {each:.3g} spacings each, and long spacings are cut "
            f"off at their ends. That biases this fit, by about {bias:.1f} standard errors in the "
            f"mean spacing, and lowers the correlation. {remedy}"
        )
    if sizes is not None:
        large = _LARGE_FOOTPRINT * np.median(sizes)
        if (share := np.mean(sizes > large)) > _TOLERATED_SHARE:
            yield (
                f"{share:.0%} of the footprints are large, over {large:.3g}, and may each be two "
                "particles merged. That lengthens the spacings on both sides, which biases this "
                f"fit and makes neighbours correlate. {remedy}"
            )


def on_quality(data: Binned, laws: dict[str, Quality], origin: str) -> Iterator[str]:
    """`laws` are the fit and the null models, and `origin` names the process that was fitted."""
    own = laws["fit"]
    if data.kept.size < FEWEST_TO_JUDGE:
        yield (
            f"{data.kept.size} spacings are too few to judge the fit; a test needs "
            f"{FEWEST_TO_JUDGE}. The standard errors may be far too small."
        )
    elif own.degrees_of_freedom == 0:
        yield (
            f"The spacings fill {own.expected.size} classes, too few to judge a fit of so many "
            "parameters."
        )
    elif own.p_value < _BAD_FIT:
        yield (
            f"The model fits badly: χ² is {own.chi_squared:.0f} for {own.degrees_of_freedom} "
            "degrees of freedom. The estimate describes the data; it does not show that "
            f"{origin} made them."
        )
    if better := [name for name, law in laws.items() if law.aic < own.aic - _TIE]:
        yield f"By AIC, a null model does better than this fit: {', '.join(better)}."


def on_errors(
    data: Dataset,
    point: np.ndarray,
    spread: np.ndarray,
    bound: np.ndarray,
    on_bound: str,
    others: Sequence[Alternative],
) -> list[str]:
    """Which coordinates of `point` have no error, or a misleading one. `spread` holds them all."""
    parameters, (names, is_log, *_) = data.parameters, data.coordinates()
    if not data.uses_filling:  # it is another dataset's
        names = np.where(names == parameters.filling, "", names)
        spread, bound = np.where(names == "", 0, spread), bound & (names != "")
    whole = "searched over whole numbers, so there is no standard error."
    remarks = [
        f"{', '.join(dict.fromkeys(which))}: {verdict}"
        for which, verdict in (
            (names[bound], f"on a bound, {on_bound}"),
            (
                names[~bound & (spread > 1)],
                "not identified; the data allow values of another order.",
            ),
            (parameters.names[parameters.whole], f"{whole} {_also(parameters, others)}"),
        )
        if which.size
    ]
    for index in np.flatnonzero(is_log):
        if not _LOPSIDED < spread[index] < np.inf:
            continue
        symbol = {"desorption": "k", "time": "t"}.get(names[index], names[index])
        remarks.append(
            f"{names[index]}: its error is lopsided, so read it as log {symbol} = "
            f"{point[index]:.2f} ± {spread[index]:.2g}, in natural logarithms."
        )
    return remarks


def _also(parameters: Parameters, others: Sequence[Alternative]) -> str:
    if not others:
        return "A move by one site fits clearly worse."
    values = np.array([parameters.values, *(other.parameters.values for other in others)])
    ranges = [
        f"{name} from {least:g} to {most:g}"
        for name, least, most in zip(parameters.names, values.min(0), values.max(0), strict=True)
        if least < most
    ]
    return f"The data allow {' and '.join(ranges)} at least, and the other errors cover that."
