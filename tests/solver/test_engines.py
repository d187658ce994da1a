"""The manual's table of processes and verbs, against the table of engines."""

import math
import re

import numpy as np
import pytest
from support import ROOT

import rsajax as rsa
from rsajax.solver import engines
from rsajax.solver.interface import caveat

MANUAL = (ROOT / "docs" / "reference" / "processes.md").read_text(encoding="utf-8")
LINES = re.search(r"\| `segment` \| `desorption` \|.*?\n\n", MANUAL, re.DOTALL)[0].splitlines()
ROWS = [[cell.strip() for cell in line.split("|")[1:-1]] for line in LINES[2:-1]]
SETTINGS = {"none": None, "`inf`": math.inf, "L": 20, "k": 0.1}


def times_solved(process, want):
    def is_admitted(time):
        try:
            return engines.admit(process, np.asarray(time), want)
        except ValueError:
            return False

    if (
        want != "state"
        and engines.engine_of(process, "state" if want == "counts" else want).confined is None
    ):
        return "refused"
    if is_admitted(1.0):
        return "any, approximate before `inf`" if caveat(process, 1.0) else "any"
    return "`inf`" if is_admitted(np.inf) else "refused"


@pytest.mark.parametrize("lattice", [False, True])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(row[:2]))
def test_the_manual_says_what_each_engine_solves(row, lattice):
    settings = {"lattice": lattice, "segment": SETTINGS[row[0]], "desorption": SETTINGS[row[1]]}
    model = rsa.Exponential(1, 2, 4)
    process, staged = (rsa.Process(m, **settings) for m in (model, rsa.Schedule([model] * 2, [1])))
    found = [times_solved(process, want) for want in ("state", "profile", "counts")]
    assert [*found, times_solved(staged, "state")] == row[2:]


def test_the_manual_has_every_row_of_the_engines():
    listed = {(row[0] == "L", row[1] == "k") for row in ROWS}
    assert listed == {(row.segment, row.desorption) for row in engines.TABLE}
