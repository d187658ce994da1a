"""Run the experiments of one subject, which is a folder here; `paper` by default.

One alone is run from the project's root, as `python -m experiments.paper.optimal_limit`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rsajax.cli.runtime import configure_compiler

HERE = Path(__file__).parent

subject = sys.argv[1] if len(sys.argv) > 1 else "paper"
# The `best_` scripts read the tables of others, and so come last.
scripts = sorted(HERE.joinpath(subject).glob("*.py"), key=lambda s: (s.stem.startswith("best_"), s))
if not scripts:
    subjects = sorted({script.parent.name for script in HERE.glob("*/*.py")})
    sys.exit(f"the subject must be one of {', '.join(subjects)}, got {subject!r}")

configure_compiler()
with tempfile.TemporaryDirectory() as cache:
    environment = {"JAX_COMPILATION_CACHE_DIR": cache, **os.environ}
    for script in scripts:
        start = time.perf_counter()
        words = [sys.executable, "-m", f"experiments.{subject}.{script.stem}"]
        subprocess.run(words, check=True, env=environment, cwd=HERE.parent)
        print(f"docs/figures/{script.stem}.png in {time.perf_counter() - start:.0f} s", flush=True)
