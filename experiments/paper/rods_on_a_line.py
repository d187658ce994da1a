"""The pictures of docs/tutorial.md: its four terms, and the figure that its own code draws."""

import contextlib
import re
import shutil
import tempfile

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import rsajax as rsa
from experiments.common import FOLDER, save
from rsajax.plots.style import BLUE, GREY, RED, SKY

CORE, REACH = 1.0, 1.4
MODEL, TIMES = rsa.PowerLaw(mu=1, core=CORE, reach=REACH), [0.2, 1, 10, 1000]
SPAN = 20  # of the line, in cores
ROD_HEIGHT = 0.44


def draw_rod(ax: Axes, centre: float, height: float, size: float) -> None:
    for width, colour, layer in ((size, SKY, 2), (CORE, BLUE, 3)):
        style = {"color": colour, "edgecolor": "white", "linewidth": 0.5, "zorder": layer}
        ax.barh(height, width, ROD_HEIGHT, centre - width / 2, **style)
    ax.plot(centre, height, ".", color="white", zorder=4)


def draw_neighbours(ax: Axes, size: float) -> None:
    """Two rods at each of the distances that have a name."""
    distances = {
        CORE: "core Δ: they come no closer",
        size: "effective size σ: footprints touch",
        REACH: "reach $a$: they no longer interact",
    }
    for row, (distance, meaning) in enumerate(distances.items()):
        draw_rod(ax, 0, row, size)
        draw_rod(ax, distance, row, size)
        arrow = {"arrowstyle": "|-|,widthA=0.25,widthB=0.25", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (0, row - 0.33), (distance, row - 0.33), arrowprops=arrow)
        ax.text(2.15, row, meaning, va="center")
    ax.set(xlim=(-0.7, 5.6), ylim=(2.5, -0.6))
    ax.set_title("Cores (dark) and footprints (light)", loc="left")
    ax.set_axis_off()


def draw_weight(ax: Axes, size: float) -> None:
    x = np.linspace(0, 2, 401)
    ax.plot(x, MODEL.weight(x), color=RED)
    ax.set_xticks([0, CORE, size, REACH, 2], ["0", "Δ", "σ", "$a$", "2Δ"])
    ax.grid(axis="x", linestyle=":")
    ax.set(xlabel="distance $x$ to a neighbour's centre", ylabel=r"weight $\omega = e^{-V}$")
    ax.set_title("The chance that a rod stays", loc="left")


def draw_line(ax: Axes, simulation: rsa.Simulation, size: float) -> None:
    # A stretch from the middle of the ring, so that rods cross both of its ends.
    centres, arrivals = simulation.positions[0] - simulation.length / 2, simulation.arrivals[0]
    for row, (time, coverage) in enumerate(zip(TIMES, simulation.coverage, strict=True)):
        ax.axhline(row, color=GREY, linewidth=0.8, zorder=0)
        for centre in centres[(arrivals <= time) & (abs(centres - SPAN / 2) < SPAN / 2 + size)]:
            draw_rod(ax, centre, row, size)
        ax.text(1.01 * SPAN, row, rf"$\phi$ = {coverage:.2f}", va="center")
    ax.set_yticks(range(len(TIMES)), [f"{time:g}" for time in TIMES])
    ax.set(xlim=(0, SPAN), ylim=(len(TIMES) - 0.5, -0.5), xticks=range(0, SPAN + 1, 5))
    ax.set(xlabel="position (cores)", ylabel="time $t$ (attempts per Δ)")
    ax.set_title(r"The coverage $\phi$ is the share of the line under footprints", loc="left")


def draw_the_pages_own_figure() -> None:
    page = (FOLDER.parent / "tutorial.md").read_text(encoding="utf-8")
    setup, *blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    drawing = next(block for block in blocks if "savefig" in block)
    plt.rcdefaults()  # as a reader would see it
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(setup + drawing, {})
        shutil.copy("softness.png", FOLDER)


simulation = rsa.simulate(MODEL, TIMES, seed=1)
size = float(simulation.sizes[0][0])
figure, axes = plt.subplot_mosaic(
    [["neighbours", "weight"], ["line", "line"]], figsize=(9.4, 5.2), width_ratios=[3, 2]
)
draw_neighbours(axes["neighbours"], size)
draw_weight(axes["weight"], size)
draw_line(axes["line"], simulation, size)
rows = zip(TIMES, simulation.coverage, simulation.error, strict=True)
save(figure, ["time", "coverage", "error"], rows)
draw_the_pages_own_figure()
