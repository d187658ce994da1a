"""For the study of shapes: each design is checked by `solve` and by `simulate`."""

import csv
import json
import time
from typing import Any

import numpy as np

import rsajax as rsa
from experiments.common import FOLDER

_SLOTS = 16


def padded(model: Any) -> Any:
    """Empty steps change nothing, and let one compilation serve all staircases."""
    if not isinstance(model, rsa.Staircase):
        return model
    spare = _SLOTS - model.energies.size
    edges = np.append(model.edges, [model.reach] * spare)
    return rsa.Staircase(np.pad(model.energies, (0, spare)), edges, model.core, model.reach)


def confirmed(design: rsa.Design, seed: int) -> dict[str, Any]:
    """A row of a table. It raises if either check disagrees with the design."""
    model, horizon = padded(design.model), design.horizon
    solution = rsa.solve(model, horizon, 1e-7, size=design.size)
    simulation = rsa.simulate(model, horizon, length=1e5, seed=seed, size=design.size)
    assert abs(solution.coverage[0] - design.coverage) < 2e-7, (design, solution)
    assert abs(simulation.coverage[0] - design.coverage) < 4 * simulation.error[0], simulation
    return {
        "coverage": design.coverage,
        "solve": solution.coverage[0],
        "solve_error": solution.error[0],
        "simulate": simulation.coverage[0],
        "simulate_error": simulation.error[0],
        "effective_size": solution.effective_size,
        "optimality_gain": design.optimality.gain,
    }


def both_classes(reach: float, horizon: float, **options: Any) -> list[dict[str, Any]]:
    """The rows of the best design that never rises, and of the best of any shape."""
    rows = []
    for monotone in (True, False):
        start = time.process_time()
        design = rsa.optimize(core=1, reach=reach, horizon=horizon, monotone=monotone, **options)
        print(f"{reach=}, {horizon=:g}, {monotone=}: {time.process_time() - start:.0f} s of CPU")
        row = {"reach": reach, "horizon": horizon, "monotone": monotone}
        row |= confirmed(design, seed=round(100 * reach + 10 * np.log(horizon)) + monotone)
        lists = {name: getattr(design.model, name).tolist() for name in ("energies", "edges")}
        rows.append(row | {name: json.dumps(values) for name, values in lists.items()})
    return rows


def stored_rows(name: str) -> list[dict[str, Any]]:
    """Those that another script of this study has saved."""
    with (FOLDER / f"{name}.csv").open(encoding="utf-8") as file:
        return [
            {key: json.loads(cell) for key, cell in row.items()} for row in csv.DictReader(file)
        ]


def model_of(row: dict[str, Any]) -> rsa.Staircase:
    lists = (row[name] for name in ("energies", "edges"))
    energies, edges = (json.loads(own) if isinstance(own, str) else own for own in lists)
    return rsa.Staircase(energies, edges, 1, row["reach"])
