import itertools
import re

import numpy as np
import pytest
from support import DATA, approx

import rsajax as rsa
from rsajax.files.potentials import potential_reading

MISREAD = DATA / "misread"
X = np.linspace(0.5, 2, 31)
ENERGIES, FORCES = X**-4, 4 * X**-5


def written(tmp_path, content, name="potential.txt"):
    (tmp_path / name).write_text(content, encoding="utf-8")
    return tmp_path / name


def rows(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def lammps(parameters, keyword="PAIR", x=X):
    return f"{keyword}\n{parameters}\n\n" + rows(range(1, 32), x, ENERGIES, FORCES)


def said(reading):
    return "\n".join(reading.notes)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("units_metal.table", "in eV; .* --kT 0.02569"),
        ("TABLE_two_pairs", "sections A-A, A-B; choose with --section"),
        ("bond.table", "line 2: EQ marks a bond"),
        ("lj_split.xvg", "no one column is the potential.*--c6 and --c12"),
        ("all_zero.xvg", "all its energies are 0"),
    ],
)
def test_a_file_that_is_easily_misread_is_refused(name, message):
    with pytest.raises(ValueError, match=message):
        rsa.read_potential(MISREAD / name)


def test_the_units_of_lammps_are_converted_by_kT():
    reading = potential_reading(MISREAD / "units_metal.table", kT=0.025)
    assert reading.value.energies.tolist() == approx([4, 1.6, 0.4, 0])
    assert reading.units == {"distance": "Å", "energy": "eV"}


@pytest.mark.parametrize(
    ("name", "section"),
    [("TABLE_one_pair", None), ("TABLE_two_pairs", "A-B"), ("TABLE_two_pairs", "B A")],
)
def test_dl_poly_has_its_energies_at_multiples_of_a_step_up_to_the_cutoff(name, section):
    model = rsa.read_potential(MISREAD / name, section=section)
    x = 0.1 * np.arange(1, 13)
    assert (model.x.tolist(), model.energies.tolist()) == (approx(x), approx(x**-4))


def test_dl_poly_may_have_no_title_numbers_that_touch_and_a_short_last_line(tmp_path):
    def array(values):
        cells = [f"{value:15.8e}" for value in values]
        return "".join("".join(cells[i : i + 4]) + "\n" for i in range(0, len(cells), 4))

    first, second = -np.arange(9.0, 0, -1), -np.arange(18.0, 0, -2)
    pairs = f"Si O 0.0 0.0\n{array(first) * 2}O O\n{array(second) * 2}"
    path = written(tmp_path, f"\n0.5 2.5 9\n{pairs}")
    expected = rsa.PiecewiseLinear([0.5, 1, 1.5, 2, 2.5], second[:5])
    assert rsa.read_potential(path, section="O-O") == expected
    with pytest.raises(ValueError, match="line 3: a DL_POLY pair needs 9 energies"):
        rsa.read_potential(written(tmp_path, f"title\n0.5 2.5 9\nA B\n{array(first)}"))


def test_a_placeholder_at_the_origin_is_a_wall():
    zero = potential_reading(MISREAD / "zero_at_origin.txt")
    assert (zero.value.core, zero.value.energies[0]) == (0.25, 800)
    assert "taken as a wall" in said(zero)
    assert rsa.read_potential(MISREAD / "zero_at_origin.txt", core=0).energies[0] == 0
    for core, expected in ((None, 0.5), (1, 1)):
        with pytest.warns(UserWarning, match="hold nan, and are taken as a wall"):
            model = rsa.read_potential(MISREAD / "nan_at_origin.txt", core=core)
        assert (model.core, model.reach) == (expected, 2)


def test_zeros_before_a_designed_barrier_are_kept(tmp_path):
    for content in ("1 0\n2 3\n3 1\n4 0\n", "1 0\n2 50\n3 50\n4 0\n", "1 0\n2 50\n3 0\n"):
        assert potential_reading(written(tmp_path, content)).value.core == 1


def test_rows_outside_the_core_and_reach_need_no_numbers(tmp_path):
    path = written(tmp_path, "0 -inf\n1 2\n2 1\n3 nan\n")
    assert rsa.read_potential(path, core=1, reach=2) == rsa.PiecewiseLinear([1, 2], [2, 1])
    with pytest.raises(ValueError, match="line 4: an energy must be a number"):
        rsa.read_potential(path, core=1, reach=2.5)


def test_the_first_of_two_sections_of_one_name_is_used_with_a_note():
    for section in (None, "PAIR"):
        reading = potential_reading(MISREAD / "same_keyword_twice.table", section=section)
        assert reading.value.energies[0] == 0.1
        assert "PAIR repeats; the first is used" in said(reading)


def test_the_parameters_of_lammps_come_in_any_order(tmp_path):
    for parts in itertools.permutations(["N 31", "R 0.5 2.0", "FPRIME -1.0 0.0"]):
        path = written(tmp_path, lammps(" ".join(parts) + " # a remark", x=0 * X))
        reading = potential_reading(path)
        assert (reading.format, reading.value) == ("lammps", rsa.PiecewiseLinear(X, ENERGIES))
        assert "differ from the listed ones" in said(reading)


def test_gromacs_adds_dispersion_and_repulsion_with_their_coefficients():
    reading = potential_reading(MISREAD / "lj_split.xvg", c6=2, c12=0.5, kT=2.5)
    x = np.array([0.4, 0.8, 1.2, 1.6, 2])
    assert reading.value.x.tolist() == approx(x)
    assert reading.value.energies.tolist() == approx((0.5 / x**12 - 2 / x**6) / 2.5, rel=1e-5)
    assert "leaves out column 2" in said(reading)
    with pytest.raises(ValueError, match="give --c6 and --c12"):
        rsa.read_potential(MISREAD / "lj_split.xvg", c6=2)


@pytest.mark.parametrize(
    ("inner", "core"),
    [
        ("0 u,0 u", 0.3),
        ("nan u,nan u", 0.3),
        ("4 o,4 o", 0.3),
        ("0 o,0 o", 0.3),
        ("90 o,20 o", 0.1),
    ],
)
def test_the_placeholders_of_votca_are_a_wall_and_an_extrapolation_is_not(inner, core, tmp_path):
    content = "6\n" + rows([0.1, 0.2], inner.split(",")) + "0.3 4 i\n0.4 -1 i\n0.5 0 o\n0.6 7 u\n"
    reading = potential_reading(written(tmp_path, content))
    assert (reading.format, reading.value.core, reading.value.reach) == ("votca", core, 0.5)


@pytest.mark.parametrize(
    "columns",
    [(X, ENERGIES, FORCES), (X, FORCES, ENERGIES), (range(31), X, ENERGIES, -FORCES)],
    ids=["energy first", "force first", "numbered"],
)
def test_without_a_header_the_energy_is_the_column_whose_slope_is_given(columns, tmp_path):
    found = rsa.read_potential(written(tmp_path, rows(*columns)))
    assert found == rsa.PiecewiseLinear(X, ENERGIES)


def test_a_comment_that_says_kT_may_name_another_unit_too(tmp_path):
    path = written(tmp_path, "# converted from kJ/mol to kT\n1 4\n2 0\n")
    assert rsa.read_potential(path) == rsa.PiecewiseLinear([1, 2], [4, 0])


SEVEN = rows(X, *[0 * X] * 4, ENERGIES, FORCES)
DOUBTFUL = [
    ("in kJ/mol", "t.xvg", '@ yaxis label "V (kJ/mol)"\n' + SEVEN),
    ("in kcal/mol", "t.xvg", '@ s0 legend "PMF (kcal/mol)"\n' + rows(X, ENERGIES)),
    ("in kcal/mol", "t", "# UNITS: real\n" + lammps("N 31")),
    ("by a comment", "t", "# a fit to water, in kJ/mol\n" + rows(X, ENERGIES)),
    ("in K;", "t", "r,U (K)\n1,2\n2,0\n"),
    ("FP marks a bond", "t", lammps("N 31 FP 0 0")),
    ("CH_BOND marks a bond", "t", lammps("N 31", "CH_BOND")),
    ("as an angle table", "t", lammps("N 31", x=np.linspace(0, 180, 31))),
    ("name marks a bond", "table_b0.xvg", rows(X, ENERGIES, FORCES)),
    ("name marks a distribution", "A-A.dist.new", rows(X, ENERGIES, "i" * 31)),
    ("no energy against", "t.xvg", '@ xaxis label "Time (ps)"\n' + rows(X, ENERGIES)),
    ("no energy against", "t", "r g(r)\n" + rows(X, ENERGIES)),
    ("holds the energies", "t", rows(X, np.exp(-ENERGIES), ENERGIES)),
    ("holds the energies", "t", "r U pmf\n" + rows(X, ENERGIES, FORCES)),
]


@pytest.mark.parametrize(("message", "name", "content"), DOUBTFUL, ids=[d[0] for d in DOUBTFUL])
def test_a_doubtful_file_is_refused_and_each_flag_that_is_suggested_works(
    message, name, content, tmp_path
):
    path = written(tmp_path, content, name)
    with pytest.raises(ValueError, match=message) as refusal:
        rsa.read_potential(path)
    suggested = re.findall(r"--(\w+) ([\w.]+)", str(refusal.value))
    assert suggested
    for flag, value in suggested:
        # C is a placeholder, and a GROMACS file needs its kT besides.
        options = {"kT": 2.479} if name.endswith(".xvg") else {}
        options[flag] = float(value) if flag == "kT" else 2 if value == "C" else value
        assert potential_reading(path, **options).value.reach > 0


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lammps("N 31 NOF RADIANS"), {}, "line 2: NOF marks a dihedral table"),
        (lammps("N 31 R 0.5"), {}, "line 2: R or RSQ needs two distances"),
        ("0.1 4 i\n0.2 0 u\n0.3 1 i\n", {}, "line 2: a row between defined ones"),
        ("1 2\n2 0\n", {"section": "A"}, "--section does not apply"),
        ("1 2\n2 0\n", {"c6": 1, "c12": 1}, "need a table of 7 columns"),
        (lammps("N 31"), {"c6": 1}, "--c12 do not apply"),
        (SEVEN, {"c6": np.nan}, "c6 must"),
        ("1 2\n2 0\n", {"format": "amber"}, "format must be one of"),
    ],
    ids=range(8),
)
def test_a_bad_row_or_option_is_named(content, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rsa.read_potential(written(tmp_path, content), **options)


def test_a_spoilt_file_of_any_format_gives_a_potential_or_our_own_short_error(tmp_path):
    random, refused = np.random.default_rng(0), 0
    names = ("TABLE_two_pairs", "units_metal.table", "lj_split.xvg", "nan_at_origin.txt")
    seeds = [(MISREAD / name).read_text() for name in names] + ["0.1 0 u\n0.2 3 i\n0.3 0 o\n"]
    formats = [None] * 5 + ["table", "lammps", "gromacs", "votca", "dl_poly"]
    for _ in range(500):
        letters = list(random.choice(seeds))
        for _ in range(random.integers(4)):
            place = random.integers(len(letters))
            letters[place : place + random.integers(9)] = random.choice(list('07,;. \t\n"#-eN&u²'))
        path = written(tmp_path, "".join(letters))
        try:
            model = potential_reading(path, format=random.choice(formats), kT=1).value
            assert np.all(np.isfinite(model.energies))
        except ValueError as error:
            refused += 1
            assert str(error).startswith(str(path)), "".join(letters)
            assert len(str(error)) < len(str(path)) + 300
    assert 100 < refused < 480


def test_an_f_under_a_title_of_free_energy_is_no_force():
    model = rsa.read_potential(MISREAD / "free_energy_f.dat", kT=0.6)
    assert model.energies == approx([5, 2, 0.5, 0])
    with pytest.raises(ValueError, match="in kcal/mol"):
        rsa.read_potential(MISREAD / "free_energy_f.dat")


def test_a_real_profile_of_free_energy_is_read(real_file):
    model = rsa.read_potential(real_file("formats/mbar_pmf.dat"), kT=0.596)
    assert model.x.size == 30 and model.energies[0] == approx(15.0034, abs=1e-4)


def test_a_gromacs_table_needs_its_kt(tmp_path):
    with pytest.raises(ValueError, match=r"in kJ/mol.*--kT 2\.479"):
        rsa.read_potential(written(tmp_path, SEVEN, "table.xvg"))
