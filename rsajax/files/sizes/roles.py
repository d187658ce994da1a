"""Which column plays which role. A role that is not certain is asked for, never guessed."""

import collections
import re
from typing import NamedTuple

import numpy as np

from rsajax.files import dialect
from rsajax.files.header import UNIT_WORD
from rsajax.files.reading import Caution
from rsajax.files.sizes import imagej, names, records
from rsajax.files.sizes.exports import Found, find_table
from rsajax.files.sizes.options import WEIGHTINGS, Options, Question
from rsajax.files.table import SAMPLE, Table, listing

_KIND = r"(volume|intensity|mass)"
_STATED_WEIGHTING = re.compile(
    rf"(?:by|weighted|weighting|distribution base|result type)\W{{0,6}}{_KIND}"
    rf"|{_KIND}.(?:weighted|distribution)"
    r"|(?m:^\W?weight(?:ing)?\W{1,3}(number|diameter|surface|volume|mass)\W*$)"
)
_RANGE = re.compile(r"[\d.,]{1,12} ?(-|–|to) ?[\d.,]{1,12}( ?[nµμum]m)?")
_AMOUNT = re.compile(r"[\d.,]{1,20}( ?%| [^\d ]{1,12}| ?[kmµμ]?g)")
# Bins come in order. So many sizes that go up and down at random are single particles.
_LEAST_PARTICLES, _LEAST_TURNS = 10, 0.2
_SAME_SHARES = 0.001  # counts, and their percentages rounded to one decimal, agree to this


class Roles(NamedTuple):
    """Columns count from 0. Sizes are in `size`, or else in `lower`, `upper` or both."""

    format: str
    size: int | None = None
    lower: int | None = None
    upper: int | None = None
    weight: int | None = None
    measure: str = "diameter"
    weighting: str = "number"
    cumulative: str | None = None

    @property
    def places(self) -> list[int]:
        return [column for column in (self.size, self.lower, self.upper) if column is not None]


def name_of(table: Table, column: int) -> str:
    return table.names[column] if table.names else ""


def _sample_columns(table: Table) -> list[int]:
    if table.file.sample_column is not None:
        return [table.column(table.file.sample_column, "--sample-column")]
    # Beside sizes alone, the numbers under "Sample" are that sample's weights.
    is_weight = table.numeric == (True, True)
    return [column for column in table.named(f"({SAMPLE})+") if not (is_weight and column == 1)]


def ask_for_sample(found: Found, options: Options) -> Question | None:
    """What to ask if the rows are of several samples. It takes a pass of its own over them."""
    table = found.table
    for column in _sample_columns(table):
        blocks = find_table(table.file, options).table.blocks([column], pad=True)
        rows = collections.Counter(cell for _, (cells,) in blocks for cell in cells if cell)
        # A label for each row only numbers them.
        if 1 < len(labels := list(rows)) < rows.total():
            return Question(
                f"{table.title(column)} holds {len(labels)} samples, {listing(labels)}; "
                "choose one with --sample",
                sample="NAME",
                sample_column=None if table.named(SAMPLE) == [column] else column + 1,
            )
    return None


def assign(found: Found, options: Options, notes: list[str]) -> Roles:
    table = found.table
    is_imagej = options.format == "imagej" or (not options.format and imagej.recognises(table))
    roles = _sizes(table, options, Roles("imagej" if is_imagej else "table"))
    name = name_of(table, roles.places[0])
    if names.is_scale(name) and options.measure is None:
        raise table.error(
            f"{table.title(roles.places[0])} is not a length; convert it, or say --measure"
        )
    roles = roles._replace(measure=options.measure or names.measure(name))

    spare = sorted({*_numeric(table), *_spoilt(table)} - {*roles.places})
    # CellProfiler's and ImageJ's rows are single objects, and their intensities are grey levels.
    is_cellprofiler = table.find(".*areashape.*") is not None
    is_image = is_cellprofiler or (is_imagej and options.weighting in (None, "number"))
    if options.weights not in (None, "none"):
        weight = table.column(options.weights or "", "--weights")
    elif options.weights == "none" or is_image:
        weight = None
    elif found.is_turned and len(spare) == 1:
        (weight,) = spare
    else:
        weight = _weight_column(table, roles, spare, options)
    if weight in roles.places:
        raise table.error(f"{table.title(weight or 0)} cannot hold both sizes and weights")
    if left_out := [table.title(c).removeprefix("column ") for c in spare if c != weight]:
        notes.append(f"columns left out: {listing(left_out)}")
    if weight is None:
        if options.cumulative not in (None, "no") or options.weighting not in (None, "number"):
            raise table.error("--weighting and --cumulative need a column of weights")
        return roles
    return roles._replace(
        weight=weight,
        weighting=_weighting(found, roles, weight, spare, options.weighting, notes),
        cumulative=_cumulative(table, weight, options),
    )


def _numeric(table: Table) -> list[int]:
    """The columns of numbers, less a first one that only numbers the rows, and the samples'."""
    columns = [column for column in range(table.width) if table.numeric[column]]
    columns = [column for column in columns if column not in _sample_columns(table)] or columns
    is_index = len(columns) > 1 and table.names and table.counts_rows(0)
    return columns[1:] if is_index and name_of(table, 0) in ("", "#") else columns


def _spoilt(table: Table) -> list[int]:
    """Columns that may be meant as numbers, but have units in their cells, or many gaps."""

    def is_meant(column: int) -> bool:
        cells = [row[column] for row in table.sample if column < len(row) and row[column]]
        amounts = sum(bool(dialect.is_number(cell) or _AMOUNT.fullmatch(cell)) for cell in cells)
        return names.is_count(name_of(table, column)) or 2 * amounts > len(cells)

    return [c for c in range(table.width) if not table.numeric[c] and is_meant(c)]


def _sample(table: Table, column: int) -> np.ndarray:
    cells = ("".join(row[column : column + 1]) for row in table.sample)
    values = np.array([records.number(cell, table.decimal) for cell in cells])
    return np.where(np.abs(values) < 1e300, values, np.nan)


def _sizes(table: Table, options: Options, roles: Roles) -> Roles:
    if options.column is not None:
        return roles._replace(size=table.column(options.column, "--column"))
    if (options.lower, options.upper) != (None, None):
        lower = None if options.lower is None else table.column(options.lower, "--lower")
        upper = None if options.upper is None else table.column(options.upper, "--upper")
        return roles._replace(lower=lower, upper=upper)
    if roles.format == "imagej":
        return roles._replace(size=imagej.size_column(table))

    numeric = _numeric(table)
    named = [c for c in range(table.width) if names.is_size(name_of(table, c))]
    named = [column for column in named if column in numeric] or named
    named = table.named(".*areashapeequivalentdiameter") or named
    named = [c for c in named if names.measure(name_of(table, c)) == "diameter"] or named
    if len(named) > 1:
        asked = f"several of the columns {table.choices()} hold sizes; choose with --column"
        raise Question(asked, column="COLUMN")
    if named:
        # One heading may span both edges, as in "Size class, [µm]".
        following = named[0] + 1
        is_unnamed = following in numeric and UNIT_WORD.fullmatch(name_of(table, following))
        if is_unnamed and _are_edges(table, named[0], following):
            return roles._replace(lower=named[0], upper=following)
        return roles._replace(size=named[0])
    edges = {names.edge(name_of(table, column)): column for column in reversed(numeric)}
    lower, upper = edges.get("lower"), edges.get("upper")
    # Beside an area, a bare Min and Max are more likely grey levels.
    is_image = table.find("area") is not None and table.find("min|max") is not None
    if len(numeric) > 1 and (lower, upper) != (None, None) and not is_image:
        return roles._replace(lower=lower, upper=upper)
    if len(numeric) == 2 and options.weights not in (None, "none"):
        weight = table.column(options.weights or "", "--weights")
        return roles._replace(size=next(column for column in numeric if column != weight))
    if len(numeric) == 1 or (options.weighting and len(numeric) == 2):
        _refuse_weights_for_sizes(table, numeric[0])
        return roles._replace(size=numeric[0])
    asked = (
        f"say with --column which of the columns {table.choices()} holds the sizes, "
        "or with --lower and --upper which hold the edges of bins"
    )
    if len(numeric) > 2 and _are_edges(table, *numeric[:2]):
        raise Question(asked, lower=numeric[0] + 1, upper=numeric[1] + 1)
    raise Question(asked, column="COLUMN")


def _refuse_weights_for_sizes(table: Table, column: int) -> None:
    """Where bins are labelled in words, such as "10-20", the only numbers are their weights."""
    name = name_of(table, column)
    is_weight = names.weighting(name) in ("number", "mass", "intensity")
    has_ranges = all(any(map(_RANGE.fullmatch, row)) for row in table.sample[1:-1] or table.sample)
    if is_weight or has_ranges or names.looks_like_share(name) or names.is_plain_share(name):
        raise table.error(
            f"{table.title(column)} seems to hold weights; give each size, or each edge of a bin, "
            f"as a number in a column of its own, or say --column {column + 1} if these are sizes"
        )


def _are_edges(table: Table, lower: int, upper: int) -> bool:
    """Whether each row's bin starts where its neighbour's ends."""
    starts, ends = np.sort(_sample(table, lower)), np.sort(_sample(table, upper))
    return starts.size > 1 and np.array_equal(starts[1:], ends[:-1])


def _weight_column(table: Table, roles: Roles, spare: list[int], options: Options) -> int | None:
    def named(column: int) -> str:
        return name_of(table, column)

    is_binned = roles.size is None
    open_columns = [column for column in spare if not _is_no_weight(table, column, is_binned)]
    if options.weighting not in (None, "number"):
        open_columns = open_columns or spare
    # Each bin's own weight is preferred to its running sum.
    wants_curve = options.cumulative not in (None, "no")
    preferred = [c for c in open_columns if bool(names.cumulative(named(c))) == wants_curve]
    candidates = preferred or open_columns

    wanted = options.weighting or "number"
    fitting = [c for c in candidates if names.weighting(named(c)) == wanted]
    fitting = fitting or [c for c in candidates if names.is_plain_share(named(c))]
    if options.weighting and not fitting:
        powers = {c: WEIGHTINGS.get(names.weighting(named(c)) or wanted) for c in candidates}
        fitting = [c for c in candidates if powers[c] == WEIGHTINGS[wanted]]
        fitting = fitting if len(fitting) == 1 else []
    averages = [c for c in candidates if re.search("average|mean", named(c), re.IGNORECASE)]
    if len(fitting) > 1 and len(averages) == 1 and _is_average(table, averages[0], fitting):
        return averages[0]
    if fitting and all(_same_shares(table, fitting[0], other) for other in fitting[1:]):
        return fitting[0]

    if not candidates:
        return None
    if not fitting and not options.weighting and _lists_particles(table, roles, spare, options):
        return None
    name = named(candidates[0])
    is_weight = options.weighting or names.weighting(name) or names.looks_like_share(name)
    if len(open_columns) == 1 and (is_weight or names.cumulative(name)):
        return candidates[0]  # only what it measures may be left to ask
    raise Question(
        f"say with --weights which of the columns {table.choices()} holds the weights, and with "
        "--weighting what they measure; --weights none counts each row once",
        weights="COLUMN",
    )


def _is_no_weight(table: Table, column: int, is_binned: bool) -> bool:
    name = name_of(table, column)
    if column == 0 and table.counts_rows(0) and (len(table.sample) > 5 or not names.is_count(name)):
        return True
    if column == 0 and name.lower() == "number" and len(table.sample) > 2:
        serial = _sample(table, 0)  # of particles, some of which may have been deleted
        return bool(np.all(np.diff(serial) > 0) and np.median(np.diff(serial)) == 1)
    if is_binned and name.lower() == "area":
        return False
    return bool(names.is_size(name) or names.edge(name) or names.is_descriptive(name))


def _lists_particles(table: Table, roles: Roles, spare: list[int], options: Options) -> bool:
    """Whether each row is surely one particle, so that its other columns cannot be weights."""
    titles = [name_of(table, column) for column in spare]
    if roles.size is None or any(names.looks_like_share(t) or names.cumulative(t) for t in titles):
        return False
    # In a wide table, "Volume" is one more measurement; beside the sizes alone, it is a weight.
    if len(spare) <= 3 and any(map(names.weighting, titles)):
        return False
    steps = np.diff(_sample(table, roles.size))
    turns = min(np.sum(steps > 0), np.sum(steps < 0))
    is_enough = steps.size + 1 >= _LEAST_PARTICLES or options.column is not None
    return bool(is_enough and turns > 0 and turns >= _LEAST_TURNS * steps.size)


def _shares(table: Table, column: int) -> np.ndarray:
    values = np.abs(np.nan_to_num(_sample(table, column)))
    return values / (values.sum() or 1)


def _same_shares(table: Table, one: int, other: int) -> bool:
    """Whether two columns give one distribution in two ways, as counts and as percentages."""
    shares = _shares(table, one)
    is_repeat = name_of(table, one) == name_of(table, other)
    difference = np.abs(shares - _shares(table, other)).max()
    return bool(shares.any() and not is_repeat and difference < _SAME_SHARES)


def _is_average(table: Table, column: int, runs: list[int]) -> bool:
    """Whether a column is the mean of repeated runs, to the rounding of whole numbers."""
    mean = np.mean([_sample(table, run) for run in runs if run != column], axis=0)
    return bool(np.allclose(_sample(table, column), mean, rtol=0.01, atol=1, equal_nan=True))


def _weighting(
    found: Found, roles: Roles, weight: int, spare: list[int], said: str | None, notes: list[str]
) -> str:
    """Weights count particles if their name says so, or is plain and nothing speaks against it."""
    table = found.table
    name = name_of(table, weight)
    kinds = [names.weighting(name_of(table, column)) for column in spare]
    kind = names.weighting(name)
    if kind is None and re.search("average|mean", name, re.IGNORECASE):
        stated = set(filter(None, kinds))  # by the runs that it averages
        kind = stated.pop() if len(stated) == 1 else None
    if kind is None and (in_title := _STATED_WEIGHTING.search(found.context.lower())):
        kind = names.weighting(f"by {''.join(in_title.groups(''))}")
    if said and kind and WEIGHTINGS[said] != WEIGHTINGS[kind]:
        notes.append(Caution(f"{table.title(weight)} seems to be by {kind}, but is read by {said}"))
    if said or kind == "number":
        return said or "number"
    # Sieves weigh, and most other sizers measure volume and write it in per cent.
    every_name = " ".join(table.names or ()).lower()
    is_sieve = re.search("retain|passing|sieve|opening|aperture", every_name)
    is_sizer = found.is_turned or re.search("(under|over) ?size|scan ", every_name)
    is_vague = names.looks_like_share(name) and not names.is_plain_share(name)
    is_unclear = is_vague or "%" in name or names.cumulative(name)
    if kind is None and not (is_sieve or is_sizer or is_unclear):
        assumed = f"{table.title(weight)} is taken to count particles; --weighting changes that"
        notes.append(Caution(assumed))
        return "number"
    # What a sieve retains is larger than its opening.
    is_retained = "retain" in name.lower() and not names.cumulative(name) and roles.size is not None
    edges = {"column": None, "lower": roles.places[0] + 1} if is_retained else {}
    doubt = "does not seem to" if kind else "may not"
    raise Question(
        f"{table.title(weight)} {doubt} count particles; "
        f"say what it measures with --weighting {'|'.join(WEIGHTINGS)}",
        weighting=kind or ("mass" if is_sieve else "KIND"),
        **edges,
    )


def _cumulative(table: Table, weight: int, options: Options) -> str | None:
    if options.cumulative is not None:
        return None if options.cumulative == "no" else options.cumulative
    name = name_of(table, weight)
    if kind := names.cumulative(name):
        return kind
    values = _sample(table, weight)
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    is_steady = np.count_nonzero(steps) >= 2 and (np.all(steps >= 0) or np.all(steps <= 0))
    is_count = re.fullmatch(r"counts?|weights?|number", name, re.IGNORECASE)
    if is_steady and not is_count and np.isclose(values.max(), [1, 100], rtol=0.005).any():
        raise Question(
            f"{table.title(weight)} runs steadily to {values.max():g}, as a cumulative curve "
            "does; say which it is with --cumulative undersize|oversize|no",
            cumulative="KIND",
        )
    return None
