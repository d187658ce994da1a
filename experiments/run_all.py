"""Run a group of experiments: `paper` (the default), or another of the `GROUPS` below."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rsajax.cli.runtime import configure_compiler

GROUPS = {
    "paper": (
        *("best_by_horizon", "nucleosome_spacings", "optimal_limit"),
        *("approach_to_jamming", "order_of_limits", "sizes_from_zero", "rods_on_a_line"),
        *("lattice_limit", "rydberg_growth"),
    ),
    "desorption": (
        "closure_accuracy",
        "small_desorption",
        "plateau_and_overshoot",
        "fastest_filling",
    ),
    "segments": ("landscape_from_profile", "landscape_for_target", "mandel_q"),
    "fit": ("fit_intervals",),
    "chromatin": ("yeast_phasing", "mouse_repeat_lengths"),
    "design": (
        *("approach_to_optimum", "endless_ascent", "atlas"),
        *("potentials_and_sizes", "free_form", "nucleosome_front"),
        *("best_yukawa", "potential_from_density", "best_on_lattice"),
        *("best_feed", "passing_the_optimum", "salt_ramp"),
    ),
}

configure_compiler()
with tempfile.TemporaryDirectory() as cache:
    environment = {"JAX_COMPILATION_CACHE_DIR": cache, **os.environ}
    for name in GROUPS[sys.argv[1] if len(sys.argv) > 1 else "paper"]:
        start = time.perf_counter()
        script = Path(__file__).with_name(f"{name}.py")
        subprocess.run([sys.executable, script], check=True, env=environment)
        print(f"docs/figures/{name}.png in {time.perf_counter() - start:.0f} s", flush=True)
