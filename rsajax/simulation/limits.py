"""How large a run may be."""

from rsajax.simulation.growth import Growth

MOST_PARTICLES = 100_000_000  # over all replicas: 1.6 GB, and three times that once sorted
MOST_TALLIES = 50_000_000  # replicas × times
MOST_EVENTS = 2_000_000_000  # landings and departures, over all replicas: about ten minutes
MOST_IN_A_DOMAIN = 1_000_000  # particles that land one after the other: about three minutes
# Replicas lie along one axis, on which float64 then still tells a thousandth of a reach.
MOST_REACHES = 1e12
OVERRUN = 2  # a run that was foreseen to fit is stopped only at this many times the limit


def require_few(particles: float) -> None:
    if particles > MOST_PARTICLES:
        raise ValueError(
            f"length × replicas would hold about {particles:.1e} particles, over the limit of "
            f"{MOST_PARTICLES:.0e}: lower either, or the latest time"
        )


def require_resolved(length: float, replicas: int, reach: float) -> None:
    if length / reach * replicas > MOST_REACHES:
        raise ValueError(
            f"{replicas:,} replicas of length {length:.3g} are over the limit of "
            f"{MOST_REACHES:.0e} reaches in all, past which places are lost in rounding: lower "
            "length or segment, or replicas"
        )


def require_small_domains(growth: Growth, time: float, length: float) -> None:
    """Intervals are split many at a time, which a domain that grows at its ends does not allow."""
    particles = min(growth.distance(time), length) / growth.step
    if particles > MOST_IN_A_DOMAIN:
        raise ValueError(
            f"model attracts so strongly that one domain would grow to about {particles:.1e} "
            f"particles, over the limit of {MOST_IN_A_DOMAIN:.0e}: take a shallower well, an "
            "earlier time or a shorter segment"
        )


def require_few_kept(particles: float) -> None:
    if particles > MOST_PARTICLES:
        raise ValueError(
            f"length × replicas × times would keep about {particles:.1e} particles, over the limit "
            f"of {MOST_PARTICLES:.0e}: lower one of them"
        )


def require_few_events(events: float) -> None:
    if events > MOST_EVENTS:
        raise ValueError(
            f"the run would take about {events:.1e} events, over the limit of {MOST_EVENTS:.0e}: "
            "lower the latest time, length or replicas. `solve` gives the equilibrium exactly, "
            "at the time inf"
        )
