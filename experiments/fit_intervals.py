"""Do the fit's 95% intervals hold the truth? 100 repeats of 20,000 simulated spacings each."""

import numpy as np
from common import panels, save

import rsajax as rsa

CASES = (
    (rsa.Nucleosome(), rsa.Nucleosome(0.195, 117), 0.14, 4.1e6),
    (rsa.PowerLaw(2, 1, 1.4), rsa.PowerLaw(2.6, 0.7, 1.82), 10, 3.4e4),
)
figure, axes = panels(2)
rows = []
for ax, (truth, start, time, length) in zip(axes, CASES, strict=True):
    rings = rsa.simulate(truth, time, length=length, replicas=100).positions
    fits = [rsa.fit(start, np.diff(ring), time=1.3 * time) for ring in rings]
    for name in fits[0].standard_errors:
        value = time if name == "time" else getattr(truth, name)
        misses = np.array(
            [(f.time if name == "time" else getattr(f.model, name)) - value for f in fits]
        )
        errors = np.array([f.standard_errors[name] for f in fits])
        held = np.sum((abs(misses) < 1.96 * errors) & np.isfinite(errors))
        ax.ecdf(misses / errors, label=f"{name}: {held} of 100")
        rows.append(
            (type(truth).__name__, name, held, misses.mean(), misses.std(ddof=1), np.median(errors))
        )
    ax.axvspan(-1.96, 1.96, color="0.92")
    ax.set(
        xlabel="(estimate − truth)/standard error",
        ylabel="share of repeats",
        title=type(truth).__name__,
    )
    ax.legend(fontsize=8, loc="upper left")
save(figure, ["model", "parameter", "held", "bias", "scatter", "standard_error"], rows)
