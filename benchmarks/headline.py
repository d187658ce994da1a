"""The short speed benchmark: value and gradient against the textbook solver, in one run."""

import jax
from speed import CASES, compiled, ours
from textbook import textbook_coverage

import rsajax as rsa

rows = {}
for name, resolutions in (("power law", (0.5, 1)), ("nucleosome", (0.5, 1))):
    model, field, horizon, _ = CASES[name]
    truth = rsa.theory.coverage(model, horizon)
    for resolution in resolutions:
        both = jax.value_and_grad(ours(model, field, horizon, resolution))
        rows[name, resolution] = compiled(
            (name, "rsajax", resolution), both, getattr(model, field), truth
        )

model = CASES["power law"][0]
both = jax.value_and_grad(
    lambda mu: textbook_coverage(lambda x: ((x - 1) / 0.4) ** mu, 1, 1.4, 1e6, 20)
)
textbook = compiled(("power law", "textbook", 20), both, model.mu, rsa.theory.coverage(model, 1e6))
for resolution in (0.5, 1):
    law, nucleosome = (rows[name, resolution].median_ms for name in ("power law", "nucleosome"))
    print(f"resolution {resolution}: textbook / rsajax {textbook.median_ms / law:.0f}", end="")
    print(f", nucleosome / power law {nucleosome / law:.1f}")
