"""Staircases lose nothing: a free-form ascent from a ramp finds no better, and δφ/δV agrees."""

import numpy as np

import rsajax as rsa
from experiments.common import panels, save

figure, (left, right) = panels(2)
rows = []
for horizon, colour in ((1e6, "C0"), (1e12, "C1")):
    ramp = rsa.PiecewiseLinear(np.linspace(1, 1.4, 16), np.linspace(0.5, 0.1, 16) * np.log(horizon))
    free, stairs = (
        rsa.optimize(ramp, horizon=horizon),
        rsa.optimize(core=1, reach=1.4, horizon=horizon),
    )
    label = f"$T = 10^{{{np.log10(horizon):.0f}}}$"
    rsa.plots.potential(stairs.model, left, color=colour, label=f"staircase, {label}")
    left.plot(free.model.x, free.model.energies, "k.:", linewidth=1)
    rsa.plots.sensitivity(stairs.model, horizon, right, color=colour, label=label)
    rows.append(
        (horizon, stairs.coverage, free.coverage, stairs.optimality.gain, free.optimality.gain)
    )
left.plot([], [], "k.:", label="16 free knots")
left.legend(fontsize=8)
right.legend(fontsize=8)
save(figure, ["horizon", "staircase", "free_form", "staircase_gain", "free_form_gain"], rows)
