"""What a person waits for, and with `--beside COMMIT` what they waited for then.

Every measure has a process of its own and an empty cache, unless it says otherwise. The versions
take turns, and a figure is the median of the rounds.
"""

import argparse
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

from first_calls import MEASURES, PROCESSES

HERE = Path(__file__).resolve().parent
SOLVE = "solve power-law --mu 4 --core 1 --reach 1.4 --time 1e6"
DEMO = "optimize --core 1 --reach 1.4 --horizon 1e6 --out best --force"


class Version:
    """A copy of the package, with a home folder in which to run it."""

    def __init__(self, source: Path, home: Path) -> None:
        self.source, self.home = source, home

    def run(self, *words: Any, cache: str) -> tuple[float, str]:
        """The seconds that Python takes with these arguments, and its output."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
        environment |= {"PYTHONPATH": str(self.source), "XDG_CACHE_HOME": str(self.home / cache)}
        # Matplotlib lists the fonts once in its life, which is no wait of ours.
        environment["MPLCONFIGDIR"] = str(self.home.parent / "matplotlib")
        self.home.mkdir(exist_ok=True)
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, *words], cwd=self.home, env=environment)
        return time.perf_counter() - start, output.decode()

    def measure(self, name: str) -> dict[str, float]:
        """One of first_calls.py, or the commands."""
        if name != "commands":
            return json.loads(self.run(HERE / "first_calls.py", name, cache="unused")[1])
        for cache in ("a", "b"):
            shutil.rmtree(self.home / cache, ignore_errors=True)
        return {
            label: self.run("-m", "rsajax", *words.split(), cache=cache)[0]
            for label, words, cache in (
                ("rsajax --help", "--help", "a"),
                ("rsajax solve, empty cache", SOLVE, "a"),
                ("rsajax solve, again", SOLVE, "a"),
                ("the demo, empty cache", DEMO, "b"),
            )
        }


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "rsajax"], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["commands", *MEASURES, *PROCESSES])
    parser.add_argument("--beside", metavar="COMMIT")
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    versions = [Version(HERE.parent, folder / "now")]
    if options.beside:
        versions.append(Version(checked_out(options.beside, folder / "source"), folder / "then"))
    for version in versions:  # Python compiles its own files once, too
        version.run("-m", "compileall", "-q", version.source / "rsajax", cache="unused")
    versions[0].run("-c", "import matplotlib.figure", cache="unused")

    print(f"{'seconds':44} {'now':>9} {options.beside or '':>9}")
    for name in options.names:
        rounds = [[version.measure(name) for version in versions] for _ in range(options.rounds)]
        for label in rounds[0][0]:
            now, *then = (
                statistics.median(run[label] for run in runs) for runs in zip(*rounds, strict=True)
            )
            beside = "".join(f" {old:9.3g} {old / now:6.2f} times" for old in then)
            print(f"{label:44} {now:9.3g}{beside}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
