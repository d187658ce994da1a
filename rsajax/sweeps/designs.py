"""A sweep of `optimize`. A chunk is one design, as JSON in an array of a fixed shape."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsajax.design import optimize
from rsajax.files.results import describe
from rsajax.files.writing import plain
from rsajax.sweeps.points import Points, arguments_in

# The room for one design. On a lattice it has an energy for every site. A design in stages has
# that room for each, up to the third figure, which holds the longest that `optimize` makes.
_DESIGN_BYTES, _LATTICE_DESIGN_BYTES, _MOST_ROOMS = 4096, 65536, 32
_RESULTS = ("time", "coverage", "error", "status", "limit", "optimality_gain", "model", "args")
# With desorption, the coverage may be the closure's, and these say what a simulation made of it.
_CONFIRMATION = ("approximate", "simulated_coverage", "simulated_error", "verdict", "note")
_TEXTS = ("status", "model", "verdict", "note")


def with_numbers_for_truths(columns: Any) -> Any:
    """A sweep's columns hold numbers, so `monotone` is 1 for True and 0 for False."""
    if isinstance(columns, Mapping) and np.asarray(columns.get("monotone")).dtype == bool:
        return {**columns, "monotone": np.asarray(columns["monotone"], int)}
    return columns


class DesignJob:
    """One `optimize` a point. Each has the same seed, so a row equals the single call."""

    fields = (
        "core",
        "reach",
        "smallest",
        "largest",
        "steps",
        "stages",
        "max_energy",
        "size",
        "target",
        "horizon",
        "desorption",
        "monotone",
    )
    most_points, chunk_rows = 100_000, 1

    def __init__(self, points: Points, seed: int, lattice: bool) -> None:
        self.layout, self.seed, self.lattice = points.layout(), seed, lattice
        given = set(points.columns)
        if given & set(self.fields[:4]) not in ({"core", "reach"}, {"smallest", "largest"}):
            raise ValueError("give either core and reach, or smallest and largest")
        if len(given & {"horizon", "target"}) != 1:
            raise ValueError("give either a horizon or a target")
        self.settings: dict[str, Any] = {"model": "optimize", "seed": seed}
        self.settings["process"] = {"lattice": True} if lattice else {}
        stages = np.nan_to_num((points.axes | points.listed).get("stages", 1)).max()
        self._rooms = int(np.clip(stages, 1, _MOST_ROOMS))
        self._results = _RESULTS + (_CONFIRMATION if "desorption" in given else ())
        self.columns = [*points.columns, *self._results]

    def fingerprint(self, points: Points) -> None:
        """None: the search runs no code of the user's."""

    def blank(self, chunk_rows: int) -> np.ndarray:
        room = _LATTICE_DESIGN_BYTES if self.lattice else _DESIGN_BYTES
        return np.full((chunk_rows, room * self._rooms), ord(" "), np.uint8)

    def compute(self, rows: np.ndarray, chunk_rows: int) -> np.ndarray:
        result = self.blank(chunk_rows)
        for row, slot in zip(rows, result, strict=False):
            encoded = json.dumps(plain(self._design(row))).encode()
            slot[: len(encoded)] = np.frombuffer(encoded, np.uint8)
        return result

    def _design(self, row: np.ndarray) -> dict[str, Any]:
        request: dict[str, Any] = {n: float(v) for n, v in arguments_in(self.layout, row).items()}
        for name in ("steps", "stages"):
            if request.get(name, 0.5).is_integer():
                request[name] = int(request[name])
        if request.get("monotone") in (0, 1):
            request["monotone"] = bool(request["monotone"])
        try:
            design = optimize(**request, seed=self.seed, lattice=self.lattice)
        except ValueError as error:
            return {"time": request.get("horizon"), "status": f"invalid: {error}"}
        found: dict[str, Any] = {"time": design.horizon}
        found |= {"coverage": design.coverage, "error": design.error}
        if "desorption" in request:
            found["note"] = design.note.replace("\n", " ")
        if (checked := design.confirmation) is not None:
            found |= {"simulated_coverage": checked.coverage, "simulated_error": checked.error}
            found["verdict"] = checked.verdict
        gain = None if design.optimality is None else design.optimality.gain
        return (
            found
            | {"status": "ok", "limit": design.limit, "optimality_gain": gain}
            | describe(design.process)
        )

    def table(self, rows: np.ndarray, result: np.ndarray) -> list[list[Any]]:
        def cell(record: dict[str, Any], name: str) -> Any:
            value = record.get(name)
            if name == "approximate":
                return "verdict" in record
            if name == "args":
                return json.dumps(value) if value else ""
            return value or "" if name in _TEXTS else float("nan" if value is None else value)

        records = (json.loads(slot.tobytes()) for slot in result)
        return [
            [*row, *(cell(record, name) for name in self._results)]
            for row, record in zip(rows.tolist(), records, strict=False)
        ]
