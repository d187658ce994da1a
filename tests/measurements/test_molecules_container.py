import pickle

import numpy as np
import pytest

import rsajax as rsa
from rsajax.measurements.molecules import source_of


@pytest.fixture
def molecules():
    centres, sizes = [[300, 100], [], [50], [10, 200, 420]], [[30, 10], [], [5], [1, 2, 4]]
    return rsa.Molecules(centres, sizes, ends=(0, 500), names=list("abcd"))


def test_sizes_follow_their_centres_into_order(molecules):
    assert (molecules.centres[0].tolist(), molecules.sizes[0].tolist()) == ([100, 300], [10, 30])


@pytest.mark.parametrize(
    "which", [slice(None, None, 2), slice(0), [3, 0, 0], np.array([0, 1, 0, 1], bool), -1]
)
def test_slices_masks_and_indices_pick_whole_molecules(molecules, which):
    chosen, picked = np.arange(4)[which].reshape(-1), molecules[which]
    assert picked.names.tolist() == ["abcd"[i] for i in chosen]
    assert picked.ends.shape == (len(chosen), 2)
    for field in "centres", "sizes":
        expected = [getattr(molecules, field)[i].tolist() for i in chosen]
        assert [each.tolist() for each in getattr(picked, field)] == expected


def test_no_spacing_spans_two_molecules(molecules):
    spacings = pickle.loads(pickle.dumps(molecules)).spacings()
    assert (spacings.tolist(), source_of(spacings).molecules.tolist()) == (
        [200, 190, 220],
        [0, 3, 3],
    )
    spacings.sort()
    assert source_of(spacings) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"centres": [1, 2]}, "a flat list for each molecule"),
        ({"centres": [[1], [2, np.nan]]}, "centres must be finite.* at 1"),
        ({"centres": [[1], [2, 2]]}, "centres must not repeat.* at 1"),
        ({"centres": [[1, 2]], "sizes": [[1]]}, "sizes must hold one number"),
        ({"centres": [[1, 2]], "sizes": [[1, -1]]}, "sizes must be finite and not negative"),
        ({"centres": [[1, 9]], "ends": (0, 5)}, "between the ends"),
        ({"centres": [[1, 2]], "ends": (0, 5, 9)}, "ends must be a pair"),
        ({"centres": [[1, 2]], "names": ["a", "b"]}, "names must hold one entry"),
    ],
)
def test_bad_arrays_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        rsa.Molecules(**arguments)
