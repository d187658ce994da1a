"""`rsajax inspect` shows how a file is read, and compiles nothing."""

import json
import subprocess
import sys
from typing import NamedTuple

import pytest
from support import approx, command

from rsajax.cli.reading import READERS


class Example(NamedTuple):
    text: str
    columns: dict
    summary: dict


EXAMPLES = {
    "potential": Example(
        "r,energy\n1,3\n1.2,-0.5\n1.5,0\n",
        {"distance": "'r'", "energy": "'energy'"},
        {"rows": 3, "core": 1, "reach": 1.5, "energy_at_core": 3, "energy_at_reach": 0}
        | {"lowest_energy": -0.5, "lowest_at": 1.2},
    ),
    "sizes": Example(
        "diameter (nm),count\n10,1\n20,2\n50,1\n",
        {"size": "diameter (nm)", "weight": "count"},
        {"classes": 3, "mean": 25, "median": 20, "standard_deviation": 15}
        | {"smallest": 10, "largest": 50},
    ),
    "positions": Example(
        "chrom,dyad\nchr1,100\nchr1,250\nchr1,420\nchr2,30\nchr2,280\n",
        {"chromosome": "'chrom'", "position": "'dyad'"},
        {"spacings": 3, "median": 170, "mean": 190, "shortest": 150, "longest": 250},
    ),
    "molecules": Example(
        "read,dyad\na,100\na,250\na,420\nb,30\nb,280\nc,70\n",
        {"molecule": "'read'", "position": "'dyad'"},
        {"molecules": 3, "footprints": 6, "spacings": 3, "median": 170, "mean": 190}
        | {"shortest": 150, "longest": 250},
    ),
    "binding": Example(
        "concentration,signal\n1,5\n2,8\n4,9\n",
        {"concentration": "'concentration'", "signal": "'signal'"},
        {"points": 3, "min_concentration": 1, "max_concentration": 4}
        | {"min_signal": 5, "max_signal": 9},
    ),
    "spacings": Example(
        "spacing\n150\n220\n170\n",
        {"spacing": "'spacing'"},
        {"spacings": 3, "median": 170, "mean": 180, "shortest": 150, "longest": 220},
    ),
    "profile": Example(
        "offset,dyads\n-1,4\n0,9\n1,2\n",
        {"offset": "'offset'", "value": "'dyads'"},
        {"offsets": 3, "first": -1, "last": 1, "total": 15, "highest": 9, "highest_at": 0},
    ),
    "landscape": Example(
        "site,energy\n1,0.5\n2,inf\n3,-2\n",
        {"energy": "'energy'", "position": "'site'"},
        {"sites": 3, "segment": 4, "closed_sites": 1}
        | {"lowest_energy": -2, "highest_open_energy": 0.5},
    ),
    "feed": Example(
        "size,duration\n1.4,40\n1,30\n0.6,\n",
        {"size": "'size'", "duration": "'duration'"},
        {"stages": 3, "first_size": 1.4, "last_size": 0.6, "last_start": 70},
    ),
}


@pytest.fixture(params=READERS)
def kind(request):
    return request.param


@pytest.fixture
def file(kind, tmp_path):
    (tmp_path / "data.csv").write_text(EXAMPLES[kind].text)
    return tmp_path / "data.csv"


def test_the_table_shows_the_format_the_columns_and_a_summary(kind, file, capsys):
    status, out, err = command(capsys, "inspect", kind, file)
    rows = dict(map(str.strip, line.split("  ", 1)) for line in out.splitlines())
    assert (status, err, rows["format"]) == (0, "", "table")
    for role, name in EXAMPLES[kind].columns.items():
        assert any(part.startswith(role) and name in part for part in rows["columns"].split("; "))
    for name, value in EXAMPLES[kind].summary.items():
        assert float(rows[name.replace("_", " ")]) == approx(value)


def test_json_shows_the_same_beside_a_plot(kind, file, capsys):
    plot = file.with_suffix(".png")
    status, out, err = command(capsys, "inspect", kind, file, "--json", "--plot", plot)
    record = json.loads(out)
    assert (status, err, record["kind"], record["format"]) == (0, "", kind, "table")
    assert record["columns"].keys() == EXAMPLES[kind].columns.keys()
    assert all(name in record["columns"][role] for role, name in EXAMPLES[kind].columns.items())
    assert record["summary"] == approx(EXAMPLES[kind].summary)
    assert plot.read_bytes().startswith(b"\x89PNG")


# In a process of its own: here, a program that an earlier test compiled would go unnoticed.
COUNTING_COMPILATIONS = """
import sys
import jax
from rsajax.cli import main

events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))

def compilations():
    return sum(event.endswith("jaxpr_to_mlir_module_duration") for event in events)

for kind in sys.argv[1:]:
    for flags in ([], ["--json", "--plot", f"{kind}.png"]):
        assert main(["inspect", kind, f"{kind}.csv", *flags]) == 0
        assert compilations() == 0, (kind, flags)
jax.jit(lambda x: x + 1)(1.0)
assert compilations() == 1
"""


def test_nothing_is_compiled(tmp_path):
    for kind in READERS:
        (tmp_path / f"{kind}.csv").write_text(EXAMPLES[kind].text)
    words = [sys.executable, "-c", COUNTING_COMPILATIONS, *READERS]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
