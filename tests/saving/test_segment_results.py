"""What the command, `save`, the plots and sweeps make of a segment and its landscape."""

import itertools
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import DATA, approx, command, refusal

import rsajax as rsa

ENERGIES = np.array([0, 0, 1, np.inf, -1, 0, 0, 0.5, 0, 0, 0])
DIMERS = ("hard", "--size", 2)
CHAIN = rsa.Process(rsa.Hard(2), lattice=True, segment=12)
RESTING = rsa.Process(rsa.Hard(2), lattice=True, desorption=0.5, landscape=ENERGIES)
STORED = DATA / "format-2" / "landscape"


@pytest.fixture
def bedgraph(tmp_path):
    rows = (f"chrIV\t{500 + i}\t{501 + i}\t{energy}\n" for i, energy in enumerate(ENERGIES))
    (tmp_path / "u.bedgraph").write_text("".join(rows))
    return tmp_path / "u.bedgraph"


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def track(path):
    head, *rows = path.read_text().splitlines()
    assert head.startswith("track type=bedGraph ")
    cells = [row.split("\t") for row in rows]
    places = [(name, int(start), int(end)) for name, start, end, _ in cells]
    return places, [float(row[3]) for row in cells]


def new_axes():
    return Figure().subplots()


def by_enumeration():
    """The profile of the sites 0 … 12 and the counts of `RESTING`, from every configuration."""
    taken = np.array([(1, *sites, 1) for sites in itertools.product((0, 1), repeat=11)])
    taken = taken[~np.any(taken[:, 1:] & taken[:, :-1], axis=1)]
    weights = np.prod(np.where(taken[:, 1:-1], np.exp(-ENERGIES) / 0.5, 1), axis=1)
    weights /= weights.sum()
    return weights @ taken, np.bincount(taken.sum(axis=1) - 2, weights)


def test_a_landscape_gives_tables_and_tracks_where_its_file_lay(bedgraph, tmp_path, capsys):
    flags = ("--landscape", bedgraph, "--desorption", 0.5, "--time", "inf")
    status, out, _ = command(capsys, "solve", *DIMERS, *flags, "--out", tmp_path / "run")
    profile, counts = by_enumeration()
    mean = counts @ np.arange(counts.size)
    variance = counts @ (np.arange(counts.size) - mean) ** 2
    assert status == 0
    assert all(f"{value:.6f}" in out for value in (mean, variance, variance / mean - 1))

    folder = tmp_path / "run"
    assert columns(folder / "profile.csv")["profile"] == approx(profile[1:-1], abs=1e-10)
    assert columns(folder / "counts.csv")["chance"][: counts.size] == approx(counts, abs=1e-10)
    # A dimer covers its own site, and half of each site beside it.
    covered = np.convolve(profile, [0.5, 1, 0.5], "valid")
    for name, expected in (("profile", profile[1:-1]), ("occupancy", covered)):
        places, values = track(folder / f"{name}.bedgraph")
        assert places == [("chrIV", base, base + 1) for base in range(500, 511)]
        assert values == approx(expected, abs=1e-7)
    assert (folder / "plot.png").stat().st_size > 0


def test_a_stored_landscape_is_solved_again_with_its_closed_site_and_its_place(capsys):
    assert rsa.load(STORED) == RESTING
    stored = json.loads((STORED / "result.json").read_text())
    again = json.loads(command(capsys, "solve", "--from", STORED, "--json")[1])
    assert again["process"] == stored["process"]
    assert again["origin"] == {"chromosome": "chrIV", "start": 500}
    assert again["mandel_q"] == approx(stored["mandel_q"], abs=1e-10)
    assert "landscape has 11 energies" in refusal(capsys, "solve", "--from", STORED, "--segment", 9)


def test_a_long_landscape_is_stored_aside_and_checked(tmp_path, monkeypatch):
    monkeypatch.setattr("rsajax.files.results._MOST_LISTED", 5)
    monkeypatch.setattr("rsajax.saving.write_plots", lambda *_: None)
    rsa.save(rsa.solve(RESTING, np.inf), tmp_path)
    assert rsa.load(tmp_path) == RESTING
    assert track(tmp_path / "profile.bedgraph")[0][0] == ("segment", 0, 1)
    np.save(tmp_path / "landscape.npy", ENERGIES[::-1])
    with pytest.raises(ValueError, match="not the landscape that it was stored with"):
        rsa.load(tmp_path)


def test_one_molecule_is_stored_without_a_variance(tmp_path, capsys):
    flags = ("--lattice", "--segment", 12, "--time", "inf", "--replicas", 1)
    status, out, _ = command(capsys, "simulate", *DIMERS, *flags, "--out", tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert status == 0 and "nan" not in out
    assert record["count_variance"] == record["mandel_q"] == [None]
    assert [columns(tmp_path / "profile.csv")["profile"].sum()] == record["mean_count"]
    assert columns(tmp_path / "counts.csv")[-1].tolist() == (np.inf, *record["mean_count"], 1)
    assert rsa.load(tmp_path) == CHAIN


def test_the_plots_draw_the_numbers_of_a_solution_and_of_a_simulation():
    solution, simulation = rsa.solve(RESTING, np.inf), rsa.simulate(CHAIN, np.inf, replicas=1)
    x = np.arange(3, 9)
    for source, expected in ((solution, solution.profile(x)), (simulation, simulation.profile)):
        drawn = rsa.plots.profile(source, new_axes(), between=(3, 8)).lines[0]
        assert drawn.get_xdata().tolist() == x.tolist()
        assert drawn.get_ydata() == approx(expected[0] if source is solution else expected[0, 2:8])
        numbers, chances = rsa.plots.counts(source, new_axes()).lines[0].get_data()
        assert numbers @ chances == approx(source.mean_count[0], abs=1e-3)
    with pytest.raises(ValueError, match="time must be one of"):
        rsa.plots.counts(solution, new_axes(), time=3)


def test_the_strip_of_a_segment_does_not_close_into_a_ring():
    # Every site fills, and on a ring the last ones would reach round into view.
    soft = rsa.Process(rsa.Staircase([1.0], [], 1, 8), lattice=True, segment=12)
    ax = rsa.plots.strip(rsa.simulate(soft, np.inf, replicas=1), new_axes(), span=3)
    assert ax.lines[-1].get_xdata().min() == 1


@pytest.mark.slow
def test_a_barrier_is_stored_with_a_profile_and_no_counts(tmp_path):
    process = rsa.Process(rsa.Hard(1), desorption=1.0, segment=np.inf)
    rsa.save(rsa.solve(process, np.inf), tmp_path)
    table = columns(tmp_path / "profile.csv")
    # Up to two sizes away lies only the first neighbour, at the pressure W(1/k).
    pressure, near = 0.5671432904097838, table[(table["x"] > 1) & (table["x"] < 2)]
    assert near["profile"] == approx(pressure * np.exp(-pressure * (near["x"] - 1)), abs=1e-6)
    assert near.size and not (tmp_path / "counts.csv").exists()
    assert rsa.load(tmp_path) == process


@pytest.mark.slow
def test_a_sweep_resumes_only_on_its_own_segment_and_landscape(tmp_path):
    grid = {"desorption": [0.5, 2], "time": np.inf}
    table = rsa.sweep(RESTING, grid, out=tmp_path)
    assert table["coverage"][0] == approx(rsa.solve(RESTING, np.inf).coverage[0], abs=1e-10)
    assert np.array_equal(rsa.sweep(RESTING, grid, out=tmp_path)["coverage"], table["coverage"])
    for change in ({"landscape": ENERGIES[::-1]}, {"segment": 12}, {"segment": np.inf}):
        with pytest.raises(ValueError, match="different sweep"):
            rsa.sweep(rsa.Process(rsa.Hard(2), lattice=True, **change), grid, out=tmp_path)


def test_a_lattice_segment_cannot_be_swept():
    with pytest.raises(ValueError, match="segment must be a single value on a lattice"):
        rsa.sweep(CHAIN, {"segment": [10, 12], "time": 1})
