"""A model of a user's class in result.json.

Its numbers are stored, a network's too, but not its code. So `load` fills in a model `like` it, and
a few stored values of ω show whether that computes what the stored one did.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rsajax.models import Model
from rsajax.models.base import checked, numbers
from rsajax.models.sampling import Sampled

# ω is stored at these shares of the range. They are irrational, so as to lie on no jump.
_PLACES = np.sort(np.arange(1, 17) * (np.sqrt(5) - 1) / 2 % 1)
# log ω must come back to within this share, which leaves room for a network in float32.
_TOLERANCE = 1e-5
# JSON has no −∞, and no landing is rarer than this.
_LEAST_LOG = -700.0


def own_keys(model: Model) -> dict[str, Any]:
    """What is stored beside `args`: all other numbers by their paths, and the values of log ω."""
    args = numbers(model)
    leaves = {path: leaf for path, leaf in _numeric_leaves(model).items() if path not in args}
    return {"leaves": leaves, "log_weights": _log_weights(model)}


def filled(like: Model, record: dict[str, Any]) -> Model:
    """`like`, with the numbers of the `record`. Files before format 4 have only `args`."""
    args, leaves = record.get("args"), record.get("leaves", {})
    if not isinstance(args, dict) or not isinstance(leaves, dict):
        raise ValueError("args and leaves must each give numbers by name")
    stored, wanted = args | leaves, _numeric_leaves(like)
    if unknown := [path for path in stored if path not in wanted]:
        raise ValueError(f"like must have all that is stored, but has no {unknown[0]}")
    for path, leaf in wanted.items():
        if path not in stored and ("leaves" in record or eqx.is_inexact_array(leaf)):
            why = "" if "leaves" in record else ", as before format 4 only plain fields were"
            raise ValueError(f"like has {path}, which was not stored{why}")

    def fill(keys: Any, leaf: Any) -> Any:
        path = _path(keys)
        return _restored(path, stored[path], leaf, path in args) if path in stored else leaf

    model = checked(jax.tree.map_with_path(fill, like))[0]
    if "log_weights" in record and not _agrees(_log_weights(model), record["log_weights"]):
        raise ValueError(
            f"like must compute what the stored {type(like).__name__} did, but with the stored "
            "numbers its potential differs: check its code, and its fields that are no numbers"
        )
    return model


def _path(keys: Any) -> str:
    return jax.tree_util.keystr(keys, simple=True, separator=".")


def _numeric_leaves(model: Model) -> dict[str, Any]:
    def is_numeric(leaf: Any) -> bool:
        kind = leaf.dtype if eqx.is_array(leaf) else type(leaf)
        return eqx.is_array_like(leaf) and not jnp.issubdtype(kind, jax.dtypes.prng_key)

    return {
        _path(keys): leaf for keys, leaf in jax.tree.leaves_with_path(model) if is_numeric(leaf)
    }


def _restored(path: str, stored: Any, leaf: Any, is_field: bool) -> Any:
    """A plain field may have another length than in `like`, but not a part of a network."""
    try:
        value = np.array(stored, float)  # which reads "inf"
    except (TypeError, ValueError):
        raise ValueError(f"{path} must be numbers of one shape") from None
    if is_field:
        return jnp.asarray(value)
    if value.shape != np.shape(leaf) and value.size + np.size(leaf) > 0:
        raise ValueError(f"like must have the stored shape {value.shape} in {path}")
    if not eqx.is_array(leaf):
        return stored if isinstance(stored, bool | int) else float(value)
    # It takes the type of its counterpart only if that loses nothing.
    value = value.reshape(leaf.shape)
    cast = value.astype(leaf.dtype)
    return jnp.asarray(cast if np.array_equal(cast, value) else value)


def _log_weights(model: Model) -> np.ndarray:
    omega = Sampled(model)
    x = omega.core + _PLACES * (omega.reach - omega.core)
    logs = omega(x) if omega.is_product else np.append(omega(x), omega.pair(x, np.roll(x, 1)))
    return np.maximum(logs, _LEAST_LOG)


def _agrees(found: np.ndarray, stored: Any) -> bool:
    try:
        return np.allclose(found, np.reshape(stored, found.shape), _TOLERANCE, _TOLERANCE)
    except (TypeError, ValueError):
        return False
