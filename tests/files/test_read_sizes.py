"""Files of sizes are read rightly, or refused with a command that reads them."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pytest
from support import DATA, approx, command, refusal

import rsajax as rsa
from rsajax.files.sizes import sizes_reading

MISREAD = DATA / "misread"


def written(tmp_path, content):
    (tmp_path / "sizes.txt").write_text(content, encoding="utf-8")
    return tmp_path / "sizes.txt"


def mean(model):
    if isinstance(model, rsa.Histogram):
        return float((model.edges[1:] + model.edges[:-1]) / 2 @ model.weights)
    return float(model.sizes @ model.weights)


def by_volume(edges, volumes):
    """The shares by number of bins in which sizes are uniform."""
    counts = np.array(volumes) * np.diff(edges) / np.diff(np.array(edges, float) ** 4)
    return counts / counts.sum()


def assert_bins(model, edges, shares):
    assert model.edges.tolist() == approx(list(edges))
    assert model.weights.tolist() == approx((np.array(shares) / np.sum(shares)).tolist())


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("concentration.csv", {}, 50),
        ("laser_q.csv", {"weights": "q", "weighting": "volume"}, 1.448),
        ("laser_q.csv", {"weighting": "volume"}, 1.448),
        ("retained_grams.csv", {"weighting": "mass"}, 0.362),
        ("retained_pct.csv", {"weighting": "mass"}, 0.362),
        ("edges_unnamed.csv", {"lower": 1, "upper": 2}, 2),
        ("area_min_max.csv", {}, 4),
        ("area_min_max_grey.csv", {}, 4),
        ("area_single.csv", {}, 4),
        ("area_single.csv", {"measure": "diameter"}, 14.137),
        ("area_only.csv", {}, 4),
        ("area_only.csv", {"column": "Area"}, 4),
        ("tracking_summary.csv", {"column": 1, "weights": 2}, 50),
        ("counter_last_edge.csv", {}, 2.28),
        ("counter_last_edge.csv", {"column": 3, "weights": 4}, 2.28),
        ("counter_last_edge.csv", {"lower": 2}, 2.28),
        ("sieve_pan.csv", {"weighting": "mass", "pan": 0.25 / 2}, 458.5 / 1897.25),
        ("edges_from_zero.csv", {}, 2),
        ("wide_dls.txt", {"row": 1}, 22.5),
        ("wide_dls.txt", {"row": "s2"}, 22),
    ],
)
def test_a_file_that_invites_a_wrong_reading_has_its_true_mean(name, options, expected):
    assert mean(sizes_reading(MISREAD / name, **options).value) == approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("laser_q.csv", "", "--weights .* --weighting"),
        ("passing.csv", "", "--weighting mass"),
        ("retained_grams.csv", "", "--weighting mass"),
        ("retained_pct.csv", "", "--weighting mass"),
        ("edges_unnamed.csv", "", "--lower 1 --upper 2"),
        ("edges_unnamed.csv", "--column 2 --weights 3", "--weighting volume"),
        ("tracking_summary.csv", "", "--weights COLUMN"),
        ("sieve_pan.csv", "--weighting mass", "--pan SIZE"),
        ("wide_dls.txt", "", "along rows.* 1 's1', 2 's2'"),
        ("wide_laser.csv", "", "--weighting volume"),
    ],
)
def test_a_question_comes_with_a_command_that_works(name, flags, message, capsys):
    asked = refusal(capsys, "inspect", "sizes", MISREAD / name, *flags.split())
    assert re.search(message, asked)
    example = shlex.split(asked.partition("For example: rsajax ")[2])
    answers = {"COLUMN": ["2", "--weighting", "number"], "KIND": ["volume"], "SIZE": ["0.1"]}
    if answers.keys() & set(example):
        assert command(capsys, *example)[0] != 0
        example = [filled for word in example for filled in answers.get(word, [word])]
    status, out, _ = command(capsys, *example, "--json")
    assert (status, "weight" in json.loads(out)["columns"]) == (0, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size,abundance\n1,5\n2,3\n3,9\n", "--weights none"),
        ("size,abundance\n2,5\n1,3\n3,9\n", "--weights none"),
        ("size,q\n1,5%\n2,3%\n", "--weights"),
        ("size,count\n1,\n2,\n3,4\n", "line 2: the weight is empty"),
        ("size,Weight (g)\n1,5\n2,3\n", "--weighting mass"),
        ("size,Weight %\n1,5\n2,3\n", "--weighting mass"),
        ("size,Frequency (%)\n1,5\n2,3\n", "may not count"),
        ("size,Concentration (mg/ml)\n1,5\n2,3\n", "--weighting mass"),
        ("Distribution base,Volume\nsize,frequency\n1,5\n2,3\n", "--weighting volume"),
        ("size,fraction\n1,0.1\n2,0.5\n3,0.9\n4,1\n", "--cumulative"),
        ("size,count,Number (%)\n1,5,80\n2,5,20\n", "--weights"),
        ("lower,upper,foo\n1,2,5\n2,3,3\n", "--weights"),
        ("length,diameter\n5,1\n7,2\n", "--column"),
        ("range,n\n0-10,5\n10-20,3\n", "seems to hold weights"),
        ("Sieve,Retained (g)\nNo. 4,5\nNo. 8,3\n", "seems to hold weights"),
        ("phi\n1\n2\n", "not a length"),
        ("lower,count\n1,5\n2,3\n", "line 3: the last bin, from 2, has no upper edge"),
        ("size,count\n1,5\n2,3\n3,\n", "line 4: the weight is empty"),
        ("size\n1\n2\n\nlost\n3\n4\n", "line 5: .*'lost' is not a number"),
        ("size,count\n1,5\n2,3\n\nsize,count\n1,4\n2,4\n", "--table 1"),
        ("size,Number passing %\n1,0\n2,50\n3,40\n4,100\n", "line 4: .* must not turn back"),
        ("size,Number passing %\n1,0\n2,50\n3,80\n", "20 lies above the largest size"),
        ("size,Number passing %\n1,100\n2,50\n3,0\n", "the wrong way"),
    ],
)
def test_what_could_be_read_in_two_ways_is_not_read(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        rsa.read_sizes(written(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        ("id,diameter,circularity\n7,1,0.9\n9,3,0.8\n", 2, "left out: 'id', 'circularity'"),
        ("Number,Diameter\n1,4\n2,1\n3,2\n5,1\n", 2, "left out: 'Number'"),
        ("size,ObjectNumber\n1,1\n3,2\n", 2, "left out: 'ObjectNumber'"),
        ("size,grey\n" + "1,7\n3,9\n" * 5, 2, "left out: 'grey'"),
        ("size,frequency,cumulative\n1,3,3\n5,1,4\n", 2, "taken to count particles"),
        ("size,count,Number (%)\n1,3,75\n5,1,25\n", 2, "left out: 'Number (%)'"),
        ("Radius (nm)\n0.5\n1.5\n", 2, "twice the radius"),
        ("Size (µm²)\n3.14159\n28.27433\n", 4, "a circle of that area"),
        ("size,count\n1,3\n5,1\nTotal,4\n", 2, "summary from line 4"),
        ("size,count\n1,3\n5,1\n\nD50,1.3\nOperator,x\n", 2, "only lines 1 to 3"),
        ("Size class,[µm],p0 [%]\n0,2,50\n2,4,50\n", 2, "and column '[µm]'"),
        ("Grain size\nMean 2 um\n\nSize (um)  Count\n1  3\n5  1\n", 2, "by number"),
        ("Name,PdI\na,0.1\nSizes[1],Sizes[2],Numbers[1],Numbers[2]\n1,5,75,25\n", 2, "line 4"),
        ("Diameter (Lower)\tDiff.\num\tNumber\n\t%\n1\t50\n2\t50\n3\n", 2, "lower edge"),
        ("Length,Width,Height,Angle,Count\n1,1,1,0,3\n5,1,1,0,1\n", 2, "in column 'Count'"),
        ("Size,1,2,5\nCount,3,0,1\n", 2, "along the rows"),
        (" ,Area,Angle,Length\n1,9,0,1\n2,9,0,3\n", 2, "left out: 'Area', 'Angle'"),
        (" ,area,mean,min,max,Count\n1,3.14159,9,9,9,4\n2,3.14159,9,9,9,1\n", 2, "a circle"),
        (" ,Label,Feret\n1,,1\n2,,3\n3,Mean,2\n4,SD,1\n5,Min,1\n6,Max,3\n", 2, "summary"),
    ],
)
def test_what_is_left_out_or_converted_is_said(content, expected, note, tmp_path):
    reading = sizes_reading(written(tmp_path, content))
    assert mean(reading.value) == approx(expected, abs=1e-4)
    assert note in " ".join(reading.notes)


def test_bins_along_a_row_and_a_passing_curve_become_histograms():
    found = rsa.read_sizes(MISREAD / "wide_laser.csv", weighting="volume")
    assert_bins(found, [10, 20, 40, 80], by_volume([10, 20, 40, 80], [25, 50, 25]))
    found = rsa.read_sizes(MISREAD / "passing.csv", weighting="mass")
    assert_bins(found, [0.25, 0.5, 1, 2, 4], by_volume([0.25, 0.5, 1, 2, 4], [10, 40, 40, 10]))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Opening,Retained (g)\n4,0\n2,30\n1,50\nPan,20\n", {"lower": 1}),
        ("Opening,% Passing\n4,100\n2,70\n1,20\n", {}),
        ("Opening,% Passing\n4,100\n2,70\n1,20\nPan,0\n", {}),
        ("Opening,Cumulative % retained\n4,0\n2,30\n1,80\n", {}),
        ("Opening,Cum. retained (g)\n4,0\n2,15\n1,40\nPan,50\n", {}),
        ("upper,mass\n1,20\n2,50\n4,30\n", {}),
        ("1 20\n2 70\n4 100\n", {"cumulative": "undersize"}),
    ],
)
def test_every_account_of_one_sieving_gives_the_same_bins(content, options, tmp_path):
    path, options = written(tmp_path, content), {"weighting": "mass", **options}
    with pytest.raises(ValueError, match="--pan"):
        rsa.read_sizes(path, **options)
    edges = [0.5, 1, 2, 4]
    assert_bins(rsa.read_sizes(path, pan=0.5, **options), edges, by_volume(edges, [20, 50, 30]))
    found = rsa.read_sizes(path, pan="drop", **options)
    assert_bins(found, edges[1:], by_volume(edges[1:], [50, 30]))


def layouts(edges, volumes):
    """One histogram by volume, in the rows in which different sizers write it."""
    bins = list(zip(edges, edges[1:], volumes, strict=False))
    blank = [""] * len(volumes)
    median = round(np.interp(50, np.cumsum([0, *volumes]), edges), 3)
    average = round(np.add(edges[1:], edges[:-1]) @ volumes / 200, 3)
    yield [["From (µm)", "To (µm)", "Volume (%)"], *bins]
    yield [["Size (µm)", "Undersize (%)"], *zip(edges, np.cumsum([0, *volumes]), strict=True)]
    yield [
        *(["File name:", "a.$ls"], ["From", 0.375], ["Mean:", average], []),
        *(["Channel Diameter (Lower)", "Diff."], ["um", "Volume"], ["", "%"]),
        *([lower, volume] for lower, _, volume in bins),
        [edges[-1]],
    ]
    yield [
        ["Sample Name", "Result transform type", "d (0.5)", "Between Sizes (um)", *blank, "Notes"],
        ["", "", "", *edges, ""],
        ["glass", "Volume", median, "", *volumes, "none"],
    ]
    yield [["Record Number", "Sample Name", "Dx (50)", *edges], [7, "sand", median, *volumes]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", [",", "\t", ";", "xlsx"])
def test_a_histogram_reads_the_same_in_every_layout(form, seed, tmp_path):
    random = np.random.default_rng(seed)
    count = random.integers(8, 40)
    edges = np.round(0.5 * 1.148 ** np.arange(count + 1), 4).tolist()
    volumes = ((random.multinomial(1600 - count, [1 / count] * count) + 1) / 16).tolist()
    for rows in layouts(edges, volumes):
        path = tmp_path / "export"
        if form == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        else:
            content = "\n".join(form.join(map(str, row)) for row in rows)
            path = written(tmp_path, content.replace(".", ",") if form == ";" else content)
        is_stated = "volume" in str(rows).lower()
        with pytest.raises(ValueError, match="--weighting " + ("volume" if is_stated else "KIND")):
            rsa.read_sizes(path)
        assert_bins(rsa.read_sizes(path, weighting="volume"), edges, by_volume(edges, volumes))


def test_of_repeated_runs_the_average_is_read_and_the_percentiles_on_request(tmp_path):
    runs = ",".join(["Concentration (particles / ml)"] * 2)
    path = written(
        tmp_path,
        "Summary,\n\n[Conditions],,\nTemperature/C,22.0,22.0,\n\n[Size Data],,\nWeighting,Number,\n"
        "Mean,15,25,20,5,\nGraph Data,\n"
        f"Bin centre (nm),{runs},Concentration average,Standard Error,\n"
        "10,300,100,200,100,\n30,100,300,200,100,\n\n"
        "Percentile,Size (nm),\n0,10,\n50,20,\n100,40,\n",
    )
    assert rsa.read_sizes(path) == rsa.Mixture([10, 30], [0.5, 0.5])
    assert_bins(rsa.read_sizes(path, table="Percentile", weighting="number"), [10, 20, 40], [1, 1])


def test_a_sheet_is_chosen_by_name_or_number(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the samples"])
    for title, size in (("fine", 1.5), ("coarse", 7)):
        sheet = book.create_sheet(title)
        sheet["B2"], sheet["B3"], sheet["B4"] = "Diameter (µm)", size, size + 2
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="1 'fine', 2 'coarse'; choose with --table"):
        rsa.read_sizes(path)
    assert [mean(rsa.read_sizes(path, table=table)) for table in ("fine", 2)] == [2.5, 8]


def test_a_damaged_export_gives_a_model_or_our_own_short_error(tmp_path):
    random, refused = np.random.default_rng(0), 0
    names = "area_min_max counter_last_edge passing sieve_pan tracking_summary wide_laser"
    seeds = [(MISREAD / f"{name}.csv").read_text() for name in names.split()]
    seeds.append((MISREAD / "wide_dls.txt").read_text())
    pieces = [*'0019,,,.-\t\n\n"#e', "nan", "inf", "Pan", "size", "1e300", "\n\n", ""]
    choices = [{}, {"weighting": "mass", "pan": 0.1}, {"lower": 1}, {"upper": 1, "weights": 2}]
    for _ in range(600):
        content = seeds[random.integers(len(seeds))]
        for _ in range(random.integers(1, 5)):
            place = random.integers(len(content))
            rest = content[place + random.choice([0, 1, 2, 30]) :]
            content = content[:place] + random.choice(pieces) + rest
        path = written(tmp_path, content)
        try:
            model = sizes_reading(path, **choices[random.integers(len(choices))]).value
        except ValueError as error:
            refused += 1
            assert str(error).startswith(str(path)), (content, error)
            assert len(str(error).replace(str(path), "")) < 600
        else:
            assert 0 < mean(model) < np.inf, content
    assert 0 < refused < 600


def test_the_format_option_overrides_what_is_recognised(tmp_path):
    path = written(tmp_path, "Length,Count\n1,3\n5,1\n")
    assert [mean(rsa.read_sizes(path, format=name)) for name in (None, "imagej")] == [2, 3]
    with pytest.raises(ValueError, match="say with --column"):
        rsa.read_sizes(MISREAD / "area_min_max.csv", format="table")
