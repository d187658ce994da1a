import gzip
import json

import numpy as np
import pytest
from support import approx, command, refusal

import rsajax as rsa
from rsajax.files import text
from rsajax.files.results import model_table
from rsajax.files.writing import to_csv
from rsajax.models.interface import ends_of

READERS = (rsa.read_potential, rsa.read_sizes, rsa.read_spacings, rsa.read_positions)


def written(tmp_path, content, name="table.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def as_people_save_it(random, names, rows):
    """A table in a random combination of the forms that docs/reference/input-formats.md lists."""

    def pick(*options):
        return options[random.integers(len(options))]

    separator = pick(",", ", ", ";", "\t", " ", "    ")
    comma = "," not in separator and pick(True, False)
    quote, form = pick("{}", "{}", '"{}"').format, pick("{:.4f}", "{:.6e}", "{:.6E}", "fortran")

    def cell(value):
        if isinstance(value, str):
            return quote(value)
        number = f"{value:.6E}".replace("E", "D") if form == "fortran" else form.format(value)
        return quote(number.replace(".", ",") if comma else number)

    extra = pick([], [], ["remark"])
    lines = [separator.join(map(cell, [*row, *extra])) for row in rows[:: pick(1, -1)]]
    lines.insert(random.integers(len(lines)), pick("", "# a comment, 1 2", "   "))
    if pick(True, True, False):
        case = pick(str.lower, str.upper, str.title)
        header = [quote(case(name) + pick("", f" ({unit})", f" [{unit}]")) for name, unit in names]
        lines.insert(0, (pick("", " ") + separator).join(header + extra))
        lines.insert(0, pick("", "Müller's measurements of 3 May, second run", "# by hand"))
    content = pick("\n", "\r\n", "\r").join([*lines, ""])
    encoded = content.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    return pick(bytes, gzip.compress)(encoded)


@pytest.mark.parametrize("seed", range(6))
def test_any_saved_form_gives_the_same_numbers(seed, tmp_path):
    random = np.random.default_rng(seed)
    for _ in range(50):
        x, energies = np.arange(4, 12) / 8 + 0.0625, np.round(random.normal(0, 3, 8), 4)
        content = as_people_save_it(random, [("x", "µm"), ("energy", "kT")], np.c_[x, energies])
        model = rsa.read_potential(written(tmp_path, content))
        assert (model.x.tolist(), model.energies.tolist()) == (x.tolist(), energies.tolist()), (
            content
        )

        rows = [(f"chr{index // 4}", value) for index, value in enumerate(x**2 * 256)]
        content = as_people_save_it(random, [("chrom", "id"), ("position", "bp")], rows)
        found = rsa.read_positions(written(tmp_path, content))
        assert sorted(found) == np.delete(np.diff(x**2 * 256), 3).tolist(), content


@pytest.mark.parametrize("reader", READERS)
def test_any_other_bytes_give_our_own_error(reader, tmp_path):
    random, refused = np.random.default_rng(0), 0
    seeds = [b"x,energy\n1.0,2\n1.5,1\n2.5,0\n", b"A\nN 2 R 1 2\n1 1.0 2 3\n2 2.0 0 0\n"]
    seeds += [b"lower;upper;count\n1;2;3\n2;3,5;1\n", b"c\t1\t9\tn\t2\t3,4\t0,5\n", b"5\n7.5\n"]
    alphabet = list(b'0123456789,;. \t\n\r"#-eN&@\x00\xff\xb2\x1f\x8b')
    for _ in range(400):
        content = bytearray(seeds[random.integers(len(seeds))])
        for _ in range(random.integers(1, 6)):
            place = random.integers(len(content) + 1)
            content[place : place + random.integers(3)] = bytes([random.choice(alphabet)])
        packed = gzip.compress(content)[: random.integers(2, 60)]
        path = written(tmp_path, bytes(content) if random.random() < 0.95 else packed)
        try:
            reader(path, report=[].append)
        except ValueError as error:
            refused += 1
            assert str(error).startswith(str(path)), (bytes(content), error)
    assert 0 < refused < 400


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (rsa.read_potential, "x,energy\n1,2\n1.5,oops\n2,0\n", "line 3: .*'oops' is not a number"),
        (rsa.read_potential, "1,2x\n1.5,1\n2,0\n", "line 1: .*'2x'"),
        (rsa.read_potential, "x,energy\n1,2\n1.5,\n2,0\n", "line 3: .*empty"),
        (rsa.read_potential, "x,energy\n1,2\n1.5,nan\n2,0\n", "line 3: an energy"),
        (rsa.read_potential, "x,energy\n1,2\n1,5,1\n2,0\n3,0\n", "line 3: it has 3 cells"),
        (rsa.read_potential, "x,energy\n1,2\n1.5,inf\n2,0\n", "line 3: only the first"),
        (rsa.read_potential, "r force\n1 2\n2 0\n", "forces alone"),
        (rsa.read_potential, "r,U (kJ/mol)\n1,2\n2,0\n", "--kT"),
        (rsa.read_potential, "A\nN 3\n1 1 2 0\n2 2 0 0\n", "line 2: N is 3, but 2 rows"),
        (rsa.read_spacings, "1,5\n2,5\n", "--decimal"),
        (rsa.read_spacings, "spacing\n1,500\n2,250\n", "--decimal"),
        (rsa.read_spacings, "spacing\n1\n#N/A\n3\n", "line 3"),
        (rsa.read_spacings, "spacing\nabout 1\n2\n3\n", "line 2"),
        (rsa.read_spacings, "spacing\n160\n1.290\n", "--decimal"),
        (rsa.read_sizes, "name,size\na,1\nb,2\nMean,1.5\n", "line 4: it is a summary"),
        (rsa.read_spacings, "1\n-2\n3\n", "line 2: a spacing"),
        (rsa.read_positions, "1 100\n1 300\n2 50\n", "--group"),
        (rsa.read_sizes, "Area\tFeret\n1\t2\n3\t4\n", "--column"),
        (rsa.read_sizes, "size,Volume (%)\n1,20\n2,80\n", "--weighting"),
        (rsa.read_sizes, "size\n1\n0\n", "line 3: a size must be positive"),
        (rsa.read_sizes, "lower,upper,count\n1,3,1\n2,4,1\n", "line 3: bins must not overlap"),
        (rsa.read_sizes, "", "no rows"),
    ],
)
def test_a_bad_or_ambiguous_file_is_refused_with_its_line_or_flag(
    reader, content, message, tmp_path
):
    with pytest.raises(ValueError, match=message):
        reader(written(tmp_path, content))


def test_the_decimal_option_settles_a_comma(tmp_path):
    path = written(tmp_path, "spacing\n1,500\n2,250\n")
    assert rsa.read_spacings(path, decimal="comma").tolist() == [1.5, 2.25]
    assert rsa.read_spacings(written(tmp_path, '"1,500"\n"2,250"\n'), decimal="point")[0] == 1500


def test_a_file_past_the_limit_is_refused_even_when_compressed(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_LINES", 1000)
    with pytest.raises(ValueError, match="over the limit of 1,000 lines"):
        rsa.read_spacings(written(tmp_path, gzip.compress(b"1\n" * 1001)))


def test_the_formats_of_molecular_dynamics_are_read(tmp_path):
    lammps = (
        "# x\nAA\nN 2\n\n1 1.0 4 9\n2 2.0 0 9\n\nBB\nN 3 RSQ 1 7\n\n1 0 6 0\n2 0 3 0\n3 0 0 0\n"
    )
    with pytest.raises(ValueError, match="sections AA, BB; choose with --section"):
        rsa.read_potential(written(tmp_path, lammps))
    found = rsa.read_potential(tmp_path / "table.txt", section="BB", kT=3)
    assert found == rsa.PiecewiseLinear([1, 5, 7], [2, 1, 0])

    expected = rsa.PiecewiseLinear([0.5, 1], [3, 0])
    xvg = '@ title "t"\n0 0 0 0 0 0 0\n0.5 0 0 0 0 3 6\n1 0 0 0 0 0 6\n'
    assert (
        rsa.read_potential(written(tmp_path, xvg, "table.xvg"), kT=1, report=[].append) == expected
    )
    assert rsa.read_potential(written(tmp_path, "0.5 3 i\n1 0 o\n", "A-A.pot")) == expected
    assert rsa.read_potential(written(tmp_path, "0.1 inf\n0.5 3\n1 0\n")) == expected


def test_core_and_reach_override_the_ends_and_what_is_assumed_is_said(tmp_path):
    path, said = written(tmp_path, "1 4\n3 2\n"), []
    found = rsa.read_potential(path, core=2, reach=2.5, report=said.append)
    assert found == rsa.PiecewiseLinear([2, 2.5], [3, 2.5])
    assert "taken to be in kT" in said[1]
    assert "jumps from 2.5 kT" in said[2]
    assert rsa.read_potential(path, reach=4) == rsa.PiecewiseLinear([1, 3, 3, 4], [4, 2, 0, 0])


def test_weights_by_volume_are_converted_to_numbers(tmp_path):
    path = written(tmp_path, "size,Volume (%)\n1,20\n2,80\n")
    assert rsa.read_sizes(path, weighting="volume").weights.tolist() == approx([2 / 3, 1 / 3])
    path = written(tmp_path, "lower,upper,weight\n3,4,175\n1,2,15\n")
    found = rsa.read_sizes(path, weighting="volume")
    assert (found.edges.tolist(), found.weights.tolist()) == ([1, 2, 3, 4], approx([0.5, 0, 0.5]))


def test_no_spacing_spans_two_chromosomes_or_molecules(tmp_path):
    bed = "track name=a\n2\t500\t647\n1\t300\t447\n1\t100\t247\n2\t10\t157\n"
    assert sorted(rsa.read_positions(written(tmp_path, bed, "a.bed"))) == [200, 490]
    blocks = "c\t0\t900\tm\t0\t+\t0\t9\t0,0,0\t4\t0,100,120,1,\t0,50,300,899,\n" * 2
    assert rsa.read_positions(written(tmp_path, blocks)).tolist() == [260, 260]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [rsa.Staircase([3, 1], [1.2], 1, 1.4), rsa.PowerLaw(4, 1, 1.4)], ids=str
)
def test_our_own_table_gives_back_the_same_coverage(model, tmp_path):
    table = rsa.read_potential(written(tmp_path, model_table(model)["potential.csv"]))
    assert rsa.coverage(table, 1e6) == approx(rsa.coverage(model, 1e6), abs=3e-7)


@pytest.mark.slow
def test_a_wall_of_a_million_kT_is_as_good_as_an_infinite_one():
    wall = rsa.PiecewiseLinear([0.9, 1, 1.4, 1.4, 1.4], [1e6, 3, 3, 0, 0])
    # The wall is soft over 1e-7 per kT, which is worth that much of the core.
    assert rsa.coverage(wall, 1e3) == approx(
        rsa.coverage(rsa.Staircase([3], [], 1, 1.4), 1e3), abs=1e-6
    )


def test_text_stays_text_in_our_csv_files():
    assert to_csv([("=cmd()", -1.5, "ok")]) == b"'=cmd(),-1.5,ok\n"


@pytest.mark.parametrize(
    ("name", "count", "median"),
    [
        ("brogaard2012_unique_chrI-IV.txt", 16260, 164),
        ("fiberseq_nuc_blocks.tsv", 1794, 194.5),
        ("nucleoatac_example.nucpos.bed.gz", 120, 191.5),
    ],
)
def test_real_positions_have_their_known_counts(name, count, median, real_file):
    spacings = rsa.read_positions(real_file(name))
    assert (spacings.size, np.median(spacings)) == (count, median)


def test_real_tables_have_their_known_counts(real_file):
    table = rsa.read_potential(real_file("lammps_MeOH_MeOH.table"))
    assert (table.x.size, table.core, table.reach) == (173, 0.28, 2)
    grains = rsa.read_sizes(real_file("imagej_grain_results.txt"), column="Feret")
    assert ends_of(grains) == (4.301, 177.229)
    assert grains.sizes @ grains.weights == approx(44.8087, abs=1e-4)


@pytest.mark.slow
def test_the_commands_take_a_model_from_a_file(tmp_path, capsys):
    path = written(tmp_path, "size;count\n1,0;1\n2,0;1\n")
    status, out, err = command(capsys, "solve", "sizes", "--file", path, "--time", 10, "--json")
    assert (status, json.loads(out)["coverage"]) == (0, approx([0.7495116899], abs=1e-6))
    assert "weighted by number" in err
    words = (
        "simulate",
        "table",
        "--file",
        written(tmp_path, "1 8.6794\n1.4 8.6794\n"),
        "--time",
        "1e6",
    )
    record = json.loads(command(capsys, *words, "--kT", 2, "--json")[1])
    assert abs(record["coverage"][0] - 0.9085038) < 4 * record["error"][0]
    assert "--weighting does not apply" in refusal(capsys, *words, "--weighting", "volume")
