"""How large a run may be."""

MOST_PARTICLES = 100_000_000  # over all replicas: 1.6 GB, and three times that once sorted
MOST_TALLIES = 50_000_000  # replicas × times
MOST_EVENTS = 2_000_000_000  # landings and departures, over all replicas: about ten minutes
OVERRUN = 2  # a run that was foreseen to fit is stopped only at this many times the limit


def require_few(particles: float) -> None:
    if particles > MOST_PARTICLES:
        raise ValueError(
            f"length × replicas would hold about {particles:.1e} particles, over the limit of "
            f"{MOST_PARTICLES:.0e}: lower either, or the latest time"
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
