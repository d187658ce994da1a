"""A few dozen of the random cases that `properties.py` draws by the thousand."""

import pytest
from properties import CHECKS, solved
from random_processes import ENGINES, draw

# A case of these engines costs as much as many others.
DEAR = ("closure", "segment", "schedule")
SEEDS = {engine: range(1 if engine.startswith(DEAR) else 4) for engine in ENGINES}


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("engine", ENGINES)
def test_random_cases_obey_the_identities_the_simulation_and_their_own_differences(engine):
    for seed in SEEDS[engine]:
        case = draw(engine, seed)
        solution = solved(case)
        for check in CHECKS:
            try:
                check(case, solution)
            except AssertionError as failure:
                failure.add_note(str(case))
                raise
