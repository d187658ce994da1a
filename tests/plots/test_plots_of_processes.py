"""Plots of lattices and kernels draw what exists, in the right units."""

import numpy as np
import pytest
from support import approx, command, slow

import rsajax as rsa
from rsajax.plots import style

DIMERS = rsa.Process(rsa.Hard(2), lattice=True)


@pytest.fixture
def ax():
    return style.panels(1)[1][0]


def test_a_lattice_potential_has_markers_at_its_sites_only(ax):
    process = rsa.Process(rsa.Staircase([2.0, -0.4], [3], 2, 4), lattice=True)
    (line,) = rsa.plots.potential(process, ax).lines
    np.testing.assert_allclose(line.get_data(), [[1, 2, 3, 4, 5], [np.nan, 2, -0.4, 0, 0]])
    assert (line.get_linestyle(), ax.get_xlabel()) == ("None", "distance $x$ (sites)")


@pytest.mark.parametrize("lattice", [False, True])
def test_a_kernel_is_drawn_as_its_rate_and_not_as_a_potential(ax, lattice):
    model = rsa.Rydberg(2, 3, 5)
    one, two = rsa.plots.potential(rsa.Process(model, lattice=lattice), ax).lines
    x, heights = (values[1:] for values in one.get_data())
    np.testing.assert_allclose(np.exp(-heights), model.rate(x, 5))
    x, heights = two.get_data()
    np.testing.assert_allclose(np.exp(-heights), model.rate(x, x))
    assert "Omega" in ax.get_ylabel()


def test_a_lattice_histogram_has_a_bar_at_each_site(ax):
    rsa.plots.density(rsa.solve(DIMERS, np.inf), rsa.simulate(DIMERS, np.inf, length=5000), ax)
    (x, density), (heights, edges, _) = ax.lines[0].get_data(), ax.patches[0].get_data()
    np.testing.assert_array_equal((edges[1:] + edges[:-1]) / 2, x)
    assert density[x == 3] == approx([np.exp(-2)])
    np.testing.assert_allclose(heights, density, atol=3e-3)


@pytest.mark.slow
def test_a_sweep_of_a_lattice_is_labelled_in_sites(ax):
    rsa.plots.sweep(rsa.sweep(DIMERS, {"time": [1, 2]}), ax)
    assert ax.get_xlabel() == "time $t$ (attempts per site)"


@pytest.mark.parametrize(
    "words",
    [
        "solve hard --size 2 --lattice --time inf",
        slow("simulate hard --size 2 --lattice --time 0 1 inf --length 100"),
        slow("simulate mixture --sizes 1,4 --weights 1,9 --lattice --time 1 inf --length 100"),
        slow("simulate rydberg --radius 2 --power 6 --reach 6 --time 1e6 --length 100"),
    ],
)
def test_a_command_draws_its_figure(words, tmp_path, capsys):
    assert command(capsys, *words.split(), "--out", str(tmp_path / "out"))[0] == 0
    (figure,) = (tmp_path / "out").glob("*.png")
    assert figure.read_bytes().startswith(b"\x89PNG")
