"""What the experiments share: float64, a style, and where their figures and numbers go."""

import csv
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

jax.config.update("jax_enable_x64", True)
plt.switch_backend("Agg")
plt.style.use("tableau-colorblind10")
plt.rcParams.update({"figure.constrained_layout.use": True, "legend.frameon": False})

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
NAME = Path(sys.argv[0]).stem
PHI, HORIZON = r"coverage $\phi$", r"horizon $T$ (attempts per $\Delta$)"


def real_file(name: str) -> Path:
    """Other people's data are not part of the project; CONTRIBUTING.md says where they are from."""
    path = Path(os.environ.get("RSAJAX_REAL_DATA", "."), name)
    if not path.exists():
        sys.exit(
            f"{name} is missing: set RSAJAX_REAL_DATA to a folder with it; see CONTRIBUTING.md"
        )
    return path


def panels(count: int) -> tuple[Figure, Any]:
    return plt.subplots(1, count, figsize=(4.4 * count + 0.6, 3.7))


def level(ax: Any, value: float, label: str, style: str = "--") -> None:
    ax.axhline(value, color="0.4", linestyle=style, linewidth=1, label=label)


def save(figure: Figure, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write the figure and its numbers under the script's own name."""
    FOLDER.mkdir(exist_ok=True)
    figure.savefig(FOLDER / f"{NAME}.png", dpi=110)
    with (FOLDER / f"{NAME}.csv").open("w", newline="", encoding="utf-8") as file:
        cells = ([c if isinstance(c, str) else f"{float(c):.10g}" for c in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows([header, *cells])
