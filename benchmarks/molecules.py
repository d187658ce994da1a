"""Reading and fitting 100,000 molecules against 10,000, with compiling.

They are the dearest kind: 18 kb long, with footprints' sizes, and unevenly labelled.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import in_fresh_process, once, peak_megabytes

import rsajax as rsa

if sys.argv[1:]:
    seconds, fit = once(
        lambda: rsa.fit(rsa.Nucleosome(), rsa.read_molecules(sys.argv[1]), equilibrium=True)
    )
    assert fit.converged and "merged_spread" in fit.calling
    print(json.dumps({"seconds": seconds, "megabytes": peak_megabytes(), **fit.calling}))
else:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from callers import called

    found = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (10_000, 100_000):
            path, random = Path(folder, f"{count}.bed"), np.random.default_rng(count)
            rsa.save(called(random, count, 18_000, merged=0.05, missed=0.03, spread=0.8), path)
            found.append(in_fresh_process(path))
            text = (
                "{seconds:.0f} s, peak {megabytes:.0f} MB; merged {merged:.4f}, missed {missed:.4f}"
            )
            print(f"{count:7,} molecules: {text.format(**found[-1])}", flush=True)
    for name in ("seconds", "megabytes"):
        print(f"ten times the molecules: {found[1][name] / found[0][name]:.1f} times the {name}")
