"""A sweep is recognised by what it computes."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import Hertz, approx

import rsajax as rsa
from rsajax.sweeps import own_models
from rsajax.sweeps.jobs import CoverageJob
from rsajax.sweeps.points import Points
from rsajax.sweeps.setting import Substrate

GRID = {"strength": [1, 2, 3], "core": 1, "reach": 1.4, "time": 100}
SCALE = 1.0


def mine(formula, corners=()):
    class Mine(rsa.Potential):
        strength: float
        core: float
        reach: float

        def energy(self, x):
            return formula(self.strength, self.reach - x)

        def kinks(self):
            return corners

    return Mine


def ramp(strength, overlap):
    return SCALE * strength * overlap


def job_and_points(kind, grid=GRID, gradients=False):
    points = Points(list(GRID), (), grid, None)
    return CoverageJob(kind, points, gradients, 1.0, Substrate()), points


def fingerprint(*arguments, **options):
    job, points = job_and_points(*arguments, **options)
    return job.fingerprint(points)


@pytest.fixture
def computed(monkeypatch):
    """Counts the chunks that are computed."""
    calls, compute = [], CoverageJob.compute
    monkeypatch.setattr(CoverageJob, "compute", lambda *a: calls.append(1) or compute(*a))
    return calls


@pytest.mark.slow
def test_a_changed_global_is_refused_and_force_gives_the_new_numbers(
    tmp_path, monkeypatch, computed
):
    kind, manifest = mine(ramp), tmp_path / "sweep.json"

    def run(**options):
        computed.clear()
        return rsa.sweep(kind, GRID, out=tmp_path, **options)["coverage"]

    def forget_the_fingerprint():  # as the first release stored it
        record = json.loads(manifest.read_text())
        del record["fingerprint"]
        manifest.write_text(json.dumps(record))

    before = run()
    assert (run().tolist(), computed) == (before.tolist(), [])
    forget_the_fingerprint()
    assert run().tolist() == before.tolist()

    monkeypatch.setitem(globals(), "SCALE", 2.0)
    with pytest.raises(ValueError, match="Mine no longer computes what it did"):
        run()
    forget_the_fingerprint()
    with pytest.raises(ValueError, match="Mine no longer computes what it did"):
        run()
    after = run(force=True)
    assert after[0] == approx(before[1], abs=1e-12)  # twice the scale is twice the strength
    assert abs(after - before).min() > 1e-3


def test_force_computes_even_the_same_sweep_again(tmp_path, computed):
    grid = {"energies": [[1, 2]], "core": 1, "reach": 1.4, "time": 10}
    for force, chunks in ((False, 1), (False, 1), (True, 2)):
        rsa.sweep(rsa.Staircase, grid, out=tmp_path, force=force)
        assert len(computed) == chunks


@pytest.mark.parametrize(
    "edited",
    [
        mine(lambda s, d: s * d * (1 + 1e-8)),
        mine(lambda s, d: s * (0.4 - d)),
        mine(lambda s, d: s * d + (abs(d - 0.123) < 1e-5)),
        mine(lambda s, d: jnp.where(s > 2.5, 2.5, s) * d),
        mine(lambda s, d: jnp.where(d > 0.39, jnp.nan, s * d)),
        mine(ramp, corners=(1.2,)),
    ],
    ids=["slightly", "mirrored", "narrowly", "in one row", "to NaN", "in its kinks"],
)
def test_any_edit_of_a_potential_changes_its_fingerprint(edited):
    assert not own_models.is_same(fingerprint(edited), fingerprint(mine(ramp)))


def test_an_edit_in_one_row_of_a_long_sweep_is_noticed():
    grid = GRID | {"strength": np.arange(50_000) / 1000}
    edited = mine(lambda s, d: s * d + 1e-3 * (s == 43.21))
    assert not own_models.is_same(fingerprint(edited, grid), fingerprint(mine(ramp), grid))


def test_a_formula_that_only_rounds_differently_keeps_its_fingerprint():
    rewritten = mine(lambda s, d: jnp.exp(jnp.log(s) + jnp.log(3 * d)) / 3)
    assert own_models.is_same(fingerprint(rewritten), fingerprint(mine(ramp)))


def test_an_edited_derivative_counts_only_in_a_sweep_of_gradients():
    kinds = mine(ramp), mine(lambda s, d: jax.lax.stop_gradient(s) * d)
    assert own_models.is_same(*map(fingerprint, kinds))
    assert not own_models.is_same(*(fingerprint(kind, gradients=True) for kind in kinds))


def test_a_stored_fingerprint_still_holds():
    """If this fails, users' stored sweeps no longer resume."""
    stored = [0.300152278855809, 0.30011100786846967]
    assert fingerprint(Hertz)[:2] == approx(stored, abs=1e-13)


def test_a_class_is_compiled_again_only_when_what_it_reads_has_changed():
    table = np.linspace(0, 1, 5000)
    kind = mine(lambda s, d: s * jnp.interp(d, np.linspace(0, 1, 5000), table))
    first = job_and_points(kind)[0].revision
    assert job_and_points(kind, GRID | {"strength": [7, 8]})[0].revision == first
    table[1234] += 1e-3
    assert job_and_points(kind)[0].revision != first


def test_a_class_keeps_its_own_constructor_and_its_defaults_count():
    def with_default(default):
        class Mine(rsa.Potential):
            strength: float
            core: float
            reach: float = default

            def __init__(self, strength, core, reach=default):
                self.strength, self.core, self.reach = 2 * strength, core, reach

            def energy(self, x):
                return self.strength * (self.reach - x)

        return Mine

    grid = {name: values for name, values in GRID.items() if name != "reach"}
    doubled = fingerprint(mine(lambda s, d: 2 * s * d))
    assert own_models.is_same(fingerprint(with_default(1.4), grid), doubled)
    assert not own_models.is_same(fingerprint(with_default(1.5), grid), doubled)


def test_a_sweep_of_a_schedule_is_stored_and_asks_for_its_footprint(tmp_path):
    process = rsa.Process(rsa.Schedule([rsa.Hard(4), rsa.Hard(3)], [1.0]), lattice=True)
    with pytest.raises(ValueError, match="size is needed"):
        rsa.sweep(process, {"time": [2, 3]})
    table = rsa.sweep(process, {"time": [2, 3], "size": 3}, out=tmp_path)
    assert table["coverage"][1] == pytest.approx(float(rsa.coverage(process, 3, size=3)))
    assert (tmp_path / "results.csv").exists()
