"""Run the benchmarks, one after another. Keep the machine otherwise idle.

accuracy.py, molecules.py, observables.py and sweeps.py take minutes each, and are run by name.
"""

import subprocess
import sys
from pathlib import Path

NAMES = (
    "speed",
    "lattice",
    "landscapes",
    "stages",
    "closure",
    "events",
    "startup",
    "simulation",
    "search",
    "fitting",
)

for name in NAMES:
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
