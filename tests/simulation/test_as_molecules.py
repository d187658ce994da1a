import numpy as np
import pytest

import rsajax as rsa
from rsajax.files.molecules import to_bed12
from rsajax.measurements.molecules import source_of

MIXTURE = rsa.Mixture([2, 3, 6], [1, 1, 1])
STICKY = rsa.Staircase(core=100, reach=140, edges=[], energies=[-3.0])


@pytest.mark.parametrize("desorption", [None, 0.01])
@pytest.mark.parametrize("segment", [None, 3000])
def test_each_replica_is_a_molecule_with_its_own_spacings(segment, desorption):
    process = rsa.Process(rsa.Hard(147), segment=segment, desorption=desorption)
    run = rsa.simulate(process, [0.005, 1], replicas=5, length=None if segment else 3000)
    for time in run.times:
        molecules, spacings = run.molecules(time), run.spacings(time)
        assert molecules.ends.tolist() == [[0, 3000]] * 5
        assert set(np.concatenate(molecules.sizes)) == {147}
        for index, centres in enumerate(molecules.centres):
            own = spacings[source_of(spacings).molecules == index]
            around = [0, *centres, 3000] if segment else [*centres, centres[0] + 3000]
            assert own == pytest.approx(np.diff(around))


@pytest.mark.parametrize("segment", [None, 60])
def test_a_lattice_mixtures_footprints_are_the_sites_that_it_covers(segment):
    process = rsa.Process(MIXTURE, lattice=True, segment=segment)
    run = rsa.simulate(process, np.inf, replicas=20, length=None if segment else 60)
    molecules, spacings = run.molecules(), run.spacings()
    for index, (centres, sizes) in enumerate(zip(molecules.centres, molecules.sizes, strict=True)):
        starts, ends = centres - sizes / 2, centres + sizes / 2
        gaps = spacings[source_of(spacings).molecules == index]
        if segment:
            assert (np.append(starts, 60) - np.append(0, ends)).tolist() == gaps.tolist()
        assert segment or (starts[1:] - ends[:-1]).tolist() == gaps[:-1].tolist()


@pytest.mark.parametrize(
    ("process", "size", "error"),
    [
        (rsa.Process(STICKY), 147, 1),
        (rsa.Process(STICKY, lattice=True), 147, 0),
        (rsa.Process(rsa.Hard(2), lattice=True), None, 0),
        (rsa.Process(rsa.Hard(3), lattice=True), None, 0),
        (rsa.Process(MIXTURE, lattice=True), None, 0),
    ],
)
def test_spacings_survive_bed12(process, size, error, tmp_path):
    molecules = rsa.simulate(process, 5, length=20_000, replicas=4, size=size).molecules()
    (tmp_path / "run.bed").write_bytes(to_bed12(molecules))
    found = rsa.read_molecules(tmp_path / "run.bed")
    assert np.abs(found.spacings() - molecules.spacings()).max() <= error
