"""Every result as a pandas DataFrame, and a sweep as an xarray Dataset."""

import math
import subprocess
import sys

import numpy as np
import pytest
from support import approx, on_lattice

import rsajax as rsa

RODS = on_lattice(rsa.Hard(4))


def test_a_solution_and_a_simulation_have_a_row_for_each_time():
    for result in rsa.solve(RODS, [2, 1]), rsa.simulate(RODS, [2, 1], length=1000):
        frame = result.to_pandas()
        assert frame.time.tolist() == [2, 1] and "approximate" not in frame
        assert np.array_equal(frame[["coverage", "error"]].T, [result.coverage, result.error])


def test_what_is_approximate_says_so():
    frame = rsa.solve(rsa.Process(rsa.Hard(4), True, 0.1), [1, math.inf]).to_pandas()
    assert frame.approximate.tolist() == [True, False] and frame.attrs["notes"]


def test_a_design_is_one_row():
    model = rsa.Schedule([rsa.Staircase([2, 1], [1.2], 1, 1.4), rsa.Hard(1)], [5])
    (row,) = rsa.Design(model, 10, 0.7, 1e-9, 0.9, np.zeros(1)).to_pandas().to_dict("records")
    assert (row["coverage"], row["switches[0]"], row["models[0].energies[1]"]) == (0.7, 5, 1)


@pytest.mark.slow
def test_every_fit_has_a_row_for_each_parameter():
    random = np.random.default_rng(0)
    spacings, free = 3 + random.geometric(0.3, (2000, 12)), np.geomspace(0.1, 10, 9)
    curve = rsa.Binding(random.normal(free / (1 + free), 0.01), concentration=free)
    counts = np.bincount(spacings.cumsum(axis=1).ravel())[1:40]
    options = {"fixed": ["size"], "equilibrium": True}
    fits = [
        rsa.fit(RODS, spacings[:, 0], **options),
        rsa.fit(on_lattice(rsa.Hard(1)), curve, fixed=["size"]),
        rsa.fit_profile(RODS, np.arange(1, 40), counts, rival=False, **options),
    ]
    for fit in fits:
        frame = fit.to_pandas().set_index("parameter")
        assert math.isnan(frame.standard_error["size"]) and frame.estimate["size"] == fit.model.size
        for name, value in fit.estimates.items():
            assert frame.estimate[name] == value
            assert frame.standard_error[name] == approx(
                fit.standard_errors.get(name, math.nan), nan_ok=True
            )
    both = rsa.fit(
        RODS, {"a": spacings[:, 0], "b": spacings[:, 1]}, separate="desorption", **options
    )
    frame = both.to_pandas().set_index(["condition", "parameter"])
    assert frame.estimate["b", "desorption"] == both.conditions["b"].process.desorption


def test_a_sweep_is_a_dataset_over_its_axes():
    grid = rsa.sweep(rsa.Hard, {"size": [1, 2], "time": [1, 2, 4]}).to_xarray()
    assert grid.coverage.dims == ("size", "time")
    assert grid.coverage.sel(size=2, time=2) == approx(rsa.coverage(rsa.Hard(1), 4), abs=1e-8)
    listed = rsa.sweep(rsa.Hard, {"time": [1, 2]}, points={"size": [1, 2, 3]}).to_xarray()
    assert listed.coverage.dims == ("point",) and listed["size"].size == 6


def test_pandas_stays_optional():
    script = """
import sys
sys.modules["pandas"] = sys.modules["xarray"] = sys.modules["pybigtools"] = None
import jax, rsajax as rsa
jax.config.update("jax_enable_x64", True)
rsa.read_sizes, rsa.fit, rsa.sweep, rsa.save
rsa.Design(None, 1, 0, 0, 0, []).to_pandas()
"""
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "needs pandas: pip install 'rsajax[tables]'" in errors
