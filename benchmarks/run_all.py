"""Run every benchmark, one after another. Keep the machine otherwise idle."""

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
    "observables",
    "startup",
    "simulation",
    "search",
    "sweeps",
    "fitting",
)

for name in NAMES:
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
