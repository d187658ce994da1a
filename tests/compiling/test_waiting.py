"""What shortens a wait, or explains it: quick builds, curves, and a status line."""

import io
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx

import rsajax as rsa
from rsajax import _waiting
from rsajax._compiling import builds, programs
from rsajax._compiling.programs import program, search_program
from rsajax._compiling.work import work_of
from rsajax.solver.curves import _blocks
from rsajax.solver.numerics import compiler

LAW = rsa.PowerLaw(4, 1, 1.4)


@pytest.fixture
def options(monkeypatch):
    """Those of each build that the library makes."""
    seen, compile_ = [], jax.stages.Lowered.compile

    def record(self, given=None):
        seen.append(given.get("xla_backend_optimization_level", "tuned"))
        return compile_(self, given)

    monkeypatch.setattr(jax.stages.Lowered, "compile", record)
    return seen


@pytest.mark.optimised
def test_a_plain_call_keeps_its_first_build_and_changes_no_setting(options):
    before, light = dict(jax.config.values), program(lambda x: jnp.sin(x).sum())
    results = {float(light(np.ones(10**6))) for _ in range(30)}
    assert (options, len(results)) == ([0], 1)
    assert jax.config.values == before


@pytest.mark.optimised
def test_a_long_program_and_a_search_are_optimised_at_once(options, monkeypatch):
    search_program(lambda x: 2 * x)(np.ones(3))
    monkeypatch.setattr(programs, "LONGEST_QUICK_RUN", 99)
    program(lambda x: 2 * x)(np.ones(100))
    assert options == ["tuned", "tuned"]


@pytest.mark.optimised
def test_the_commands_search_is_optimised_once_it_has_worked_enough(options, monkeypatch):
    monkeypatch.setattr(builds, "_QUICK_SEARCH", 350)
    double = search_program(lambda x: 2 * x)
    with programs.only_search():
        for call in range(6):
            assert double(np.ones(100)).tolist() == [2] * 100
            assert options == ([0] if call < 3 else [0, "tuned"])


@pytest.mark.parametrize("disable_jit", [False, True])
def test_a_loop_stays_a_loop_where_tracing_is_inlined(disable_jit):
    def halved(x):
        with compiler.inlined(True):
            return compiler.scan(lambda x, _: (jnp.clip(x / 2, 0, 9), None), x, length=50)[0]

    with jax.disable_jit(disable_jit):
        (loop,) = jax.make_jaxpr(halved)(1.0).eqns
        assert jax.config.values["jax_disable_jit"] == disable_jit
    assert loop.params["length"] == 50
    assert "jit" not in str(loop)


def test_work_counts_every_trip_of_a_loop():
    def loop(trips):
        return jax.make_jaxpr(lambda x: jax.lax.scan(lambda c, _: (c * c, None), x, length=trips))

    assert work_of(loop(50)(jnp.ones(10))) == 500


def test_a_program_inside_jit_is_part_of_it():
    double = program(lambda x: 2 * x)
    assert "mul" in str(jax.make_jaxpr(lambda: double(np.ones(2)))())


def test_an_eager_gradient_compiles_once_and_serves_both_modes(compilations):
    slopes = jax.grad(rsa.coverage)(LAW, 1e6)
    compilations.clear()
    other = jax.grad(rsa.coverage)(rsa.PowerLaw(4.001, 1, 1.4), 1e6)
    assert compilations == []
    rise = rsa.coverage(rsa.PowerLaw(4.001, 1, 1.4), 1e6) - rsa.coverage(LAW, 1e6)
    assert (slopes.mu + other.mu) / 2 == approx(rise / 0.001, abs=1e-7)
    ones = jax.tree.map(jnp.ones_like, LAW)
    forward = jax.jvp(lambda model: rsa.coverage(model, 1e6), (LAW,), (ones,))[1]
    assert forward == approx(sum(jax.tree.leaves(slopes)), abs=1e-14)


def test_a_plain_time_to_coverage_compiles_no_program_of_its_own(compilations):
    covered = rsa.coverage(LAW, 1e3)
    compilations.clear()
    assert rsa.time_to_coverage(LAW, covered) == approx(1e3, rel=1e-7)
    assert compilations == []


def test_blocks_hold_each_time_once_and_one_decade_each():
    random = np.random.default_rng(0)
    for decades in (0.5, 3, 600):
        times = np.append(10 ** (decades * random.uniform(-0.5, 0.5, 150)), [0, 0, np.inf, 10])
        members, firsts, slots, count = _blocks(np, times)
        assert times[members[:count].ravel()[slots]].tolist() == times.tolist()
        held, first = times[members[:count]], firsts[:count, None]
        assert np.all((held >= first * (1 - 1e-12)) & (held <= 10 * first))


TIMES = np.hstack([np.geomspace(1e12, 1e-2, 100), 0, np.inf, 1e-30, 1e300])


@pytest.mark.parametrize("model", [LAW, rsa.PowerLaw(0.7, 0.2, 1), rsa.PowerLaw(30, 0.87, 1)])
def test_a_curve_is_its_points(model):
    curve, some = np.asarray(rsa.coverage(model, TIMES)), np.r_[0:100:9, 100:104]
    np.testing.assert_allclose(curve[some], rsa.coverage(model, TIMES[some]), rtol=2e-8)


@pytest.mark.slow
def test_a_traced_curve_has_the_slopes_of_its_points_and_spoils_a_bad_time_alone():
    def curve(mu, times):
        return rsa.coverage(rsa.PowerLaw(mu, 1, 1.4), times)

    times, along = np.append(TIMES, -1), np.append(np.where(np.inf > TIMES, TIMES, 0), 0)
    along[100] = 1.0  # at t = 0 the slope is σ
    values, slopes = jax.jit(lambda: jax.jvp(curve, (4.0, times), (1.0, along)))()
    assert np.isnan(values[-1])
    np.testing.assert_allclose(values[:-1], rsa.coverage(LAW, TIMES), rtol=1e-12)
    assert slopes[100] == approx(1.32, abs=1e-9)
    for index in (5, 60, 90):
        t, step = TIMES[index], 1e-4
        rise = curve(4 + step, t * (1 + step)) - curve(4 - step, t * (1 - step))
        assert slopes[index] == approx(rise / (2 * step), abs=2e-6)


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def shows(self, text):
        deadline = time.monotonic() + 20
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        return text in self.getvalue()


def test_a_long_wait_names_its_innermost_reason_and_then_clears_the_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with _waiting.waiting("a short step"):
        pass
    assert terminal.getvalue() == ""
    monkeypatch.setattr(_waiting, "_PATIENCE", 0)
    with _waiting.waiting("solving"):
        with _waiting.waiting("compiling"), _waiting.waiting("computing", is_vague=True):
            assert terminal.shows("rsajax: compiling (")
        assert terminal.shows("rsajax: solving (")
    assert terminal.getvalue().endswith("  \r")
    assert "computing" not in terminal.getvalue()


def test_nothing_is_said_to_a_file(monkeypatch, capsys):
    monkeypatch.setattr(_waiting, "_PATIENCE", 0)
    with _waiting.waiting("solving"):
        time.sleep(0.3)
    assert capsys.readouterr().err == ""
