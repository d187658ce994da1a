"""Gradient ascent on φ_J itself drifts to the step without end, and takes ever longer to pay."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import rsajax as rsa
from experiments.common import panels, save

# The gradient fades like 1/μ, so Adam must forget its early size quickly.
optimizer = optax.adam(0.04, b2=0.8)


def power_law(log_mu: jax.Array) -> rsa.PowerLaw:
    return rsa.PowerLaw(jnp.exp(log_mu), 1, 1.4)


def step(carry: tuple, _: None) -> tuple:
    log_mu, state = carry
    value, slope = jax.value_and_grad(lambda log_mu: -rsa.jamming(power_law(log_mu)))(log_mu)
    move, state = optimizer.update(slope, state)
    return (log_mu + move, state), (jnp.exp(log_mu), -value, rsa.coverage(power_law(log_mu), 1e12))


start = jnp.log(0.3)
mu, jammed, early = jax.lax.scan(step, (start, optimizer.init(start)), length=160)[1]

figure, (left, right) = panels(2)
x, limit = np.linspace(0.98, 1.42, 400), rsa.optimal_coverage(1, 1.4)
for update in (0, 30, 60, 90, 159):
    left.plot(
        x,
        rsa.PowerLaw(mu[update], 1, 1.4).weight(x),
        label=rf"update {update}: $\mu$ = {mu[update]:.3g}",
    )
left.set(xlabel=r"distance $x/\Delta$", ylabel=r"$\omega(x)$", ylim=(-0.03, 1.5))
left.legend(fontsize=8, ncols=2, loc="upper left")
right.semilogy(limit - jammed, label=r"$\phi_\mathrm{J}$, which is ascended")
right.semilogy(limit - early, label=r"$\phi$ at $t = 10^{12}$")
right.set(xlabel="update", ylabel=r"distance below $\phi_\mathrm{opt}$")
right.legend()
save(
    figure,
    ["update", "mu", "jamming", "coverage_at_1e12"],
    zip(range(160), mu, jammed, early, strict=True),
)
