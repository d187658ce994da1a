"""What a person waits for, beside the release of commit cffba97, which git must have.

Every measure has a process of its own and an empty cache, unless it says otherwise.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

from first_calls import PROCESSES

RELEASE = "cffba97"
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

    def command(self, words: str, cache: str) -> float:
        return self.run("-m", "rsajax", *words.split(), cache=cache)[0]

    def measure(self, name: str) -> dict[str, float]:
        return json.loads(self.run(HERE / "first_calls.py", name, cache="unused")[1])


def released(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", RELEASE, "rsajax"], cwd=HERE.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def compare(label: str, old: float, new: float, goal: float | None = None) -> None:
    wanted = "" if goal is None else f"; goal {goal:g}"
    print(f"{label:44} {old:9.4g} {new:9.4g} {old / new:6.2f} times{wanted}", flush=True)


def main(folder: Path) -> None:
    both = (
        Version(released(folder / "source"), folder / "old"),
        Version(HERE.parent, folder / "new"),
    )
    for version in both:  # Python compiles its own files once, too
        version.run("-m", "compileall", "-q", version.source / "rsajax", cache="unused")
    both[0].run("-c", "import matplotlib.figure", cache="unused")
    print(f"{'seconds':44} {RELEASE:>9} {'now':>9}")

    old, new = (version.measure("line") for version in both)
    for name in old:
        compare(name, old[name], new[name], 2.5 if name == "the four together" else None)
    for label, words, cache, goal in (
        ("rsajax --help", "--help", "a", None),
        ("rsajax solve, empty cache", SOLVE, "a", 2),
        ("rsajax solve, again", SOLVE, "a", None),
        ("the demo, cold", DEMO, "b", 1.5),
    ):
        before, now = (version.command(words, cache) for version in both)
        compare(label, before, now, goal)
    for name, goal in (("curve", 3), ("sweep", 2)):
        before, now = (version.measure(name) for version in both)
        for label in before:
            compare(label, before[label], now[label], goal)

    print("\nThe first call of each process, beside the release's first coverage")
    for name in PROCESSES:
        compare(name, old["first coverage"], both[1].measure(name)["first call"], 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
