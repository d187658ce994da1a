"""Landscapes from files, and on the command line."""

import gzip
import json

import numpy as np
import pytest
from support import DATA, approx, command, refusal

import rsajax as rsa
from rsajax.files.landscape import landscape_reading

ENERGIES = [0.5, 0.5, np.inf, -2]
BEDGRAPH = "chrIV\t100\t102\t0.5\nchrIV\t102\t103\tinf\nchrIV\t103\t104\t-2\n"


def written(folder, text):
    (folder / "u.txt").write_text(text)
    return folder / "u.txt"


@pytest.mark.parametrize(
    ("text", "origin"),
    [
        ("0.5\n0.5\ninf\n-2\n", None),
        ("energy (kT)\n0,5\n0,5\nInf\n-2\n\n", None),
        ("7 0.5\n8 0.5\n9 inf\n10 -2\n", None),
        ("U,site\n-2,4\n0.5,1\n0.5,2\ninf,3\n", None),
        ("pos,gc,energy\n1,9,0.5\n2,9,0.5\n3,9,inf\n4,9,-2\n", None),
        ("chrIV 101 0.5\nchrIV 102 0.5\nchrIV 103 inf\nchrIV 104 -2\n", ("chrIV", 100)),
        (BEDGRAPH, ("chrIV", 100)),
        (BEDGRAPH.replace("chrIV", "4"), ("4", 100)),
        ('browser hide all\ntrack type=bedGraph name="U"\n' + BEDGRAPH, ("chrIV", 100)),
        ("chrom\tstart\tend\tscore\n" + BEDGRAPH, ("chrIV", 100)),
    ],
)
def test_every_form_gives_the_same_energies_and_its_place(text, origin, tmp_path):
    landscape = landscape_reading(written(tmp_path, text)).value
    assert (landscape.energies.tolist(), landscape.origin) == (ENERGIES, origin)


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_gzipped_bedgraph_gives_each_site_its_energy(seed, tmp_path):
    random = np.random.default_rng(seed)
    widths, energies = random.integers(1, 9, 600), random.normal(size=600).tolist()
    ends = 1000 + np.cumsum(widths)
    rows = [f"c\t{e - w}\t{e}\t{u!r}" for e, w, u in zip(ends, widths, energies, strict=True)]
    (tmp_path / "u.gz").write_bytes(gzip.compress("\n".join(random.permutation(rows)).encode()))
    assert np.array_equal(rsa.read_landscape(tmp_path / "u.gz"), np.repeat(energies, widths))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BEDGRAPH + "chrIV\t107\t108\t0\n", "line 4: there is a gap of 3 after position 104"),
        (BEDGRAPH + "chrIV\t103\t108\t0\n", "line 4: it overlaps line 3"),
        (BEDGRAPH + "chrV\t104\t108\t0\n", r"line 4: it has several chromosomes \(chrIV, chrV\)"),
        (BEDGRAPH + "chrIV\t104\t104\t0\n", "line 4: an interval must end after"),
        (BEDGRAPH + "chrIV\t104\t9000000000\t0\n", "over the limit"),
        ("1 0.5\n2 0.5\n4 1\n", "line 3: there is a gap of 1"),
        ("1 0.5\n1.5 0.5\n", "line 2: a position must be a whole"),
        ("0.5\nnan\n1\n", "line 2: an energy must be a number"),
        ("0.5\n-inf\n1\n", "line 2: an energy must be a number"),
        ("0.5\n1\n\n1\n", "line 3: it has a gap"),
        ("energy\n\n1\n1\n", "line 2: it has a gap"),
        ("chrI\t0\t1\nchrI\t1\t2\n", "no energies"),
        ("fixedStep chrom=chrI start=1 step=10\n0.5\n1\n", "wiggle"),
        ("energy (kJ/mol)\n0.5\n1\n", "in kJ/mol.*--kT"),
        ("1 0.5 3\n2 0.5 4\n", "--column"),
    ],
)
def test_a_bad_landscape_is_refused_with_its_file_line_and_cause(text, message, tmp_path):
    with pytest.raises(ValueError, match=rf"u\.txt.*{message}"):
        rsa.read_landscape(written(tmp_path, text))


def test_the_command_names_a_wrong_length_and_its_own_flags(tmp_path, capsys):
    words = ("solve", "hard", "--size", 2, "--time", 1, "--landscape")
    message = refusal(capsys, *words, written(tmp_path, BEDGRAPH), "--segment", 4)
    assert "u.txt: its length does not fit --segment 4" in message and "0 and 5" in message
    assert "--landscape-column C" in refusal(capsys, *words, written(tmp_path, "1 7 3\n2 5 3\n"))
    search = ("optimize", "--core", 1, "--reach", 2, "--horizon", 1, "--segment", 9)
    assert "--segment does not apply" in refusal(capsys, *search)


def test_a_unit_other_than_kt_needs_its_value():
    with pytest.raises(ValueError, match=r"in kcal/mol.*--kT 0\.5925"):
        rsa.read_landscape(DATA / "misread" / "landscape_kcal.txt")
    assert rsa.read_landscape(DATA / "misread" / "landscape_kcal.txt", kT=0.5) == approx(
        [1, 2, -0.5]
    )


def test_an_occupancy_is_no_energy_not_even_our_own(tmp_path):
    segment = rsa.Process(rsa.Hard(5), lattice=True, segment=20)
    rsa.save(rsa.solve(segment, 1.0), tmp_path)
    for path in DATA / "misread" / "landscape_occupancy.csv", tmp_path / "occupancy.bedgraph":
        with pytest.raises(ValueError, match="no energy and has the opposite sign"):
            rsa.read_landscape(path)
    head, *rows = (tmp_path / "occupancy.bedgraph").read_text().splitlines()
    assert "footprint of 5 sites" in head and "sites 1 to 2 and 18 to 19" in head
    shares = [float(row.split()[3]) for row in rows]
    assert shares[:2] == shares[-2:] == [1, 1] and max(shares[2:-2]) < 1
    assert "footprint of 5" in json.loads((tmp_path / "result.json").read_text())["occupancy"]


@pytest.mark.parametrize("name", ["occupancy.bedgraph", "per_base_prediction.txt"])
def test_real_occupancies_are_refused(name, real_file):
    with pytest.raises(ValueError, match="--column"):
        rsa.read_landscape(real_file(f"formats/{name}"))


def test_every_role_can_be_named(tmp_path):
    path = written(tmp_path, "a title 1\nv,to,on,from\n0.5,102,IV,101\n-2,103,IV,103\nfooter\n")
    roles = {"chromosome_column": "on", "start_column": "from", "end_column": 2, "origin": 1}
    assert rsa.read_landscape(path, lines="2:4", **roles).tolist() == [0.5, 0.5, -2]


@pytest.fixture
def track(tmp_path):
    import pybigtools

    rows = [
        ("chrI", 10, 12, 0.5),
        ("chrI", 12, 13, -2.0),
        ("chrI", 20, 21, 1.0),
        ("chrV", 3, 5, 4.0),
    ]
    pybigtools.open(str(tmp_path / "u.bw"), "w").write({"chrI": 30, "chrV": 9}, iter(rows))
    return tmp_path / "u.bw"


def test_a_stretch_of_a_bigwig_is_a_landscape(track, capsys):
    assert rsa.read_landscape(track, region="chrI:11-13").tolist() == [0.5, 0.5, -2]
    assert landscape_reading(track.rename(track.with_suffix("")), region="chrV").value.origin == (
        "chrV",
        3,
    )
    words = (
        "solve",
        "hard",
        "--size",
        1,
        "--time",
        1,
        "--json",
        "--landscape",
        track.with_suffix(""),
    )
    _, out, _ = command(capsys, *words, "--landscape-region", "chrV", "--landscape-kT", 2)
    assert json.loads(out)["process"]["landscape"] == [2, 2]


def test_a_bigwig_with_a_gap_or_damage_is_refused(track):
    for region, message in (None, "one of chrI, chrV"), ("chrI", "chrI:14 has no energy"):
        with pytest.raises(ValueError, match=message):
            rsa.read_landscape(track, region=region)
    track.write_bytes(track.read_bytes()[:80])
    with pytest.raises(ValueError, match="damaged bigWig"):
        rsa.read_landscape(track, region="chrV")
