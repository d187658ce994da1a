"""result.json, and the model's table beside it; see docs/reference/stored-formats.md."""

import dataclasses
import hashlib
import importlib.metadata
import io
import json
import os
import platform
from pathlib import Path
from typing import Any

import numpy as np

from rsajax import models
from rsajax._version import __version__
from rsajax.files.bedgraph import Origin, as_origin
from rsajax.files.own_models import filled, own_keys
from rsajax.files.stages import stage_table
from rsajax.files.writing import to_csv
from rsajax.models import Model, Process
from rsajax.models.base import is_built_in, numbers
from rsajax.models.interface import is_plain, is_product, is_staged, leaves_gaps, stages_of
from rsajax.models.process import DEFAULTS, as_process, settings_of
from rsajax.models.sampling import Sampled

# Format 2 is format 1 with a `process` that matters, and format 3 has a model that changes in time.
# Format 4 has a user's class, a `Well`, or several conditions. A file carries the lowest number
# that holds it, so that an earlier release refuses just the files that it cannot read.
FORMAT = 4
_STAGED: dict[str, type[Model]] = {"Feed": models.Feed, "Schedule": models.Schedule}
RESULT, LANDSCAPE = "result.json", "landscape.npy"
# A longer landscape is stored beside result.json, which thus stays under some 250 kB.
_MOST_LISTED = 10_000
# A curved V is tabulated until straight lines miss it by this many kT, or by more close to the
# core, where it may diverge. The table then gives back the coverage to about 2e-7.
_TABLE_ERROR, _NEAREST_TO_CORE = 5e-6, 1e-9


def describe(subject: Model | Process | None) -> dict[str, Any]:
    """The keys `model`, `args` and `process`."""
    if subject is None:
        return {"model": None, "args": {}, "process": {}}
    process = as_process(subject)
    return describe_model(process.model) | {"process": settings_of(process)}


def describe_model(model: Model) -> dict[str, Any]:
    """The keys `model` and `args`. A `Schedule` has both again for each of its stages."""
    args = numbers(model)
    if isinstance(model, models.Schedule):
        args = {"models": list(map(describe_model, model.models)), **args}
    own = {} if is_built_in(model) else own_keys(model)
    return {"model": type(model).__name__, "args": args, **own}


def digest_of(landscape: Any) -> dict[str, Any]:
    """What stands for a landscape in a record, and tells it from any other."""
    energies = np.asarray(landscape, "<f8") + 0.0  # −0 is 0
    return {"sites": energies.size, "sha256": hashlib.sha256(energies.tobytes()).hexdigest()}


def set_aside(record: dict[str, Any]) -> tuple[dict[str, Any], dict[str, bytes]]:
    """`record` with a digest in place of a long landscape, and the file that then holds it."""
    landscape = record.get("process", {}).get("landscape")
    if landscape is None or len(landscape) <= _MOST_LISTED:
        return record, {}
    np.save(file := io.BytesIO(), np.asarray(landscape))
    process = record["process"] | {"landscape": digest_of(landscape)}
    return record | {"process": process}, {LANDSCAPE: file.getvalue()}


def stamped(record: dict[str, Any]) -> dict[str, Any]:
    """`record` as it is stored: with the format's number and the versions that made it."""
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "optax")}
    versions |= {"numpy": np.__version__, "python": platform.python_version()}
    return {
        "format": _format_of(record),
        **record,
        "versions": {"rsajax": __version__, **versions},
    }


def _format_of(record: dict[str, Any]) -> int:
    stages = record.get("args", {}).get("models", ()) if record.get("model") == "Schedule" else ()
    parts = record, *stages
    if "conditions" in record or any("leaves" in p or p.get("model") == "Well" for p in parts):
        return 4
    return 3 if record.get("model") in _STAGED else 2 if record.get("process") else 1


def read_record(path: str | os.PathLike[str], name: str = RESULT) -> tuple[Path, dict[str, Any]]:
    """The stored file at `path`, or called `name` in that folder, and what it holds."""
    file = Path(path) / name if Path(path).is_dir() else Path(path)
    try:
        record = json.loads(file.read_bytes())
    except json.JSONDecodeError as error:
        raise ValueError(f"{file}, line {error.lineno}: not JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{file}: not JSON") from None
    if not isinstance(record, dict) or type(record.get("format", FORMAT)) is not int:
        raise ValueError(f"{file}: not a file that rsajax wrote")
    if not 1 <= record.get("format", FORMAT) <= FORMAT:
        raise ValueError(
            f"{file} has format {record['format']}, but rsajax {__version__} reads up to "
            f"format {FORMAT}; upgrade rsajax"
        )
    return file, record


def load(
    path: str | os.PathLike[str],
    *,
    like: Model | Process | None = None,
    condition: str | None = None,
) -> Model | Process:
    """The model stored in a `result.json`, or in the folder that holds one.

    It comes in a `Process` if that has any field away from its default.

    Args:
        like: for a class of yours, any model of it. Its numbers, a network's too, are replaced by
            the stored ones. For a `Schedule`, give a schedule like it, or one model for all stages.
        condition: of a fit of several. It may be left out if they all have the same process.
    """
    like = None if like is None else as_process(like).model
    file, record = read_record(path)
    record = _of_condition(file, record, condition)
    if record.get("model", "") is None:
        raise ValueError(f"{file} holds no model: no design is the best at an infinite horizon")
    settings = record.get("process", {})
    if not isinstance(settings, dict) or not set(settings) <= set(DEFAULTS):
        raise ValueError(f"{file}: process may hold only {', '.join(DEFAULTS)}")
    try:
        model = _built(record, models.BUILT_IN | _STAGED, like)
        if like is not None and type(like) not in (type(model), *map(type, stages_of(model))):
            kinds = type(model).__name__, type(like).__name__
            raise ValueError("like must be of the stored class, {}, but is a {}".format(*kinds))
        return Process(model, **_restored(settings, file.parent)) if settings else model
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _of_condition(file: Path, record: dict[str, Any], condition: str | None) -> dict[str, Any]:
    stored = record.get("conditions", {})
    if not (isinstance(stored, dict) and all(isinstance(each, dict) for each in stored.values())):
        raise ValueError(f"{file}: not a file that rsajax wrote")
    if condition in stored:
        return stored[condition]
    if condition is not None:
        names = ", ".join(stored) or "(it has none)"
        raise ValueError(f"{file}: condition must be one of {names}, got {condition!r}")
    keys = "args", "process", "leaves"
    if any(each.get(key) != record.get(key) for each in stored.values() for key in keys):
        raise ValueError(
            f"{file}: its conditions differ, so name one of {', '.join(stored)}, as in "
            "load(path, condition=name); the command's --from cannot"
        )
    return record


def _built(record: Any, kinds: dict[str, type[Model]], like: Model | None) -> Model:
    """The inverse of `describe_model`, for a model of one of these classes, or one `like` this."""
    name = record.get("model") if isinstance(record, dict) else None
    if like is not None and not is_built_in(like) and type(like).__name__ == name:
        return filled(like, record)
    if not isinstance(name, str) or name not in kinds or "leaves" in record:
        raise ValueError(
            f"model must be one of {', '.join(kinds)}, got {name!r}. A class of your own is read "
            "in Python, by load(path, like=a model of that class)"
        )
    args = record.get("args")
    fields = [field.name for field in dataclasses.fields(kinds[name]) if field.init]
    if not isinstance(args, dict) or set(args) != set(fields):
        raise ValueError(f"args of {name} must be {', '.join(fields)}")
    if isinstance(args.get("models"), list):
        stages, likes = [], () if like is None else stages_of(like)
        for index, stage in enumerate(args["models"]):
            try:
                own = likes[min(index, len(likes) - 1)] if likes else None
                stages.append(_built(stage, models.BUILT_IN, own))
            except ValueError as error:
                raise ValueError(f"models[{index}]: {error}") from None
        args = args | {"models": stages}
    return kinds[name](**args)


def stored_origin(path: str | os.PathLike[str]) -> Origin | None:
    """Where a stored result's segment lies on a genome, if that was known."""
    file, record = read_record(path)
    try:
        return as_origin(record["origin"]) if "origin" in record else None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _restored(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The settings with numbers for "inf", and with a landscape that was set aside."""

    def number(value: Any) -> Any:
        return np.inf if value == "inf" else value

    settings, landscape = {n: number(v) for n, v in settings.items()}, settings.get("landscape")
    if isinstance(landscape, list):
        settings["landscape"] = list(map(number, landscape))
    elif isinstance(landscape, dict):
        try:
            # Mapped, so that a damaged header cannot ask for more memory than the file has.
            settings["landscape"] = np.array(np.lib.format.open_memmap(folder / LANDSCAPE, "r"))
        except (FileNotFoundError, ValueError):
            message = f"its landscape is kept in {LANDSCAPE} beside it, which is missing or damaged"
            raise ValueError(message) from None
        if digest_of(settings["landscape"]) != landscape:
            raise ValueError(f"{LANDSCAPE} beside it is not the landscape that it was stored with")
    return settings


def model_table(model: Model, horizon: float = np.inf) -> dict[str, bytes]:
    """The model's table, by file name. A kernel has no potential, and so no table.

    The last of a model's stages is listed as ending at the `horizon`.
    """
    if is_staged(model):
        return stage_table(model, horizon)
    if not is_product(model):
        return {}
    if isinstance(model, models.Mixture):
        rows = zip(np.asarray(model.sizes), np.asarray(model.weights), strict=True)
        return {"sizes.csv": to_csv([("size", "weight"), *rows])}
    if leaves_gaps(model):
        if isinstance(model, models.Histogram):
            edges, weights = np.asarray(model.edges), np.asarray(model.weights)
        else:
            edges, energies = outline(model)
            weights = np.diff(np.exp(-energies))
        bins = zip(edges[:-1], edges[1:], weights, strict=True)
        return {"sizes.csv": to_csv([("lower", "upper", "weight"), *bins])}
    return {"potential.csv": to_csv([("x", "energy"), *zip(*outline(model), strict=True)])}


def outline(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Points (x, −log ω) that straight lines may join. A jump is a repeated x."""
    if is_plain(model, models.Staircase):
        x = np.repeat(np.hstack([model.core, model.edges, model.reach]), 2)[1:-1]
        energies = np.repeat(np.asarray(model.energies), 2)
    elif is_plain(model, models.PiecewiseLinear):
        x, energies = np.asarray(model.x), np.asarray(model.energies)
    else:
        x, energies = _sampled_outline(Sampled(model))
    if energies[-1] != 0:
        x, energies = np.append(x, x[-1]), np.append(energies, 0.0)
    return x, energies + 0.0


def _sampled_outline(omega: Sampled) -> tuple[np.ndarray, np.ndarray]:
    width = omega.reach - omega.core
    if width == 0:
        return np.full(2, omega.core), np.array([np.inf, 0.0])
    inset = _NEAREST_TO_CORE * width
    x = np.union1d(omega.marks[:-1] + inset, omega.marks[1:] - inset)
    x = np.union1d(x, np.linspace(omega.core, omega.reach, 9)[1:])
    while True:
        logs, middle = np.maximum(omega(x), -1e300), (x[1:] + x[:-1]) / 2
        miss = abs(np.maximum(omega(middle), -1e300) - (logs[1:] + logs[:-1]) / 2)
        wrong = miss * np.sqrt((middle - omega.core) / width) > _TABLE_ERROR
        wrong &= np.diff(x) > 4 * inset
        if not wrong.any():
            break
        x = np.union1d(x, middle[wrong])
    # At the core itself, V is what the points next to it point to.
    diverges = omega(np.array([omega.core + 2 * inset]))[0] - logs[0] > 1e-3 or omega.leaves_gaps
    return np.append(omega.core, x), np.append(np.inf if diverges else -logs[0], -omega(x))
