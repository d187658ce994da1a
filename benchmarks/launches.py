"""Equations and sequential launches of each engine's value and gradient, as a GPU would get it.

Nothing is compiled or run, so the figures are the same on any machine. tests/launch_counts.py says
how they are counted.
"""

import argparse
import sys
from pathlib import Path
from unittest import mock

import jax

jax.config.update("jax_enable_x64", True)
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from launch_counts import cases, counts, traced  # noqa: E402

CASES = cases()
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=CASES, help=f"of these: {'; '.join(CASES)}")
parser.add_argument("--rows", type=int, help="count a batch of this many rows under vmap")
arguments = parser.parse_args()

print(f"{'':28}{'equations':>10}{'launches':>10}")
with mock.patch("rsajax._devices.is_cpu", return_value=False):
    for name in arguments.names:
        equations, launches = counts(traced(CASES[name], arguments.rows))
        print(f"{name:28}{equations:10,}{launches:10,}", flush=True)
