"""`Binding`, and the tables that it is read from."""

import numpy as np
import pytest

import rsajax as rsa
from rsajax.files.binding import binding_reading

CONDITIONS = "condition,conc,signal\nwild,1,5\nmutant,1,6\nwild,2,7\n"


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
        return tmp_path / "curve.csv"

    return write


def test_axes_are_broadcast_to_the_signal():
    binding = rsa.Binding(np.ones((2, 3), np.float32), [[0], [2]], [0, 1, np.inf], error=0.1)
    assert len(binding) == 6
    assert binding.concentration.tolist() == [0, 0, 0, 2, 2, 2]
    assert (
        repr(binding[3:5])
        == "<Binding: 2 points with errors, at concentration 2 to 2 and time 0 to 1>"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "concentration or time must be given"),
        ({"concentration": [1, -1]}, "not negative"),
        ({"concentration": [[1], [2]]}, "signal's shape"),
        ({"time": [1, np.nan]}, "time must be 0 or more"),
        ({"time": 1, "error": 0}, "error must be positive"),
    ],
)
def test_bad_values_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rsa.Binding([1, 2], **arguments)


@pytest.mark.parametrize(
    "text",
    [
        "Concentration (nM),Time [s],Signal,SEM\n0,1.5,3,0.5\n20,inf,4,0.25\n",
        "A titration\nsd;t;replicate;fluorescence;c\n0,5;1,5;1;3;0\n0,25;inf;2;4;20\n",
        ",conc_uM,time_min,signal,error\n0,0,1.5,3,0.5\n1,20,inf,4,0.25\n",
    ],
)
def test_columns_are_found_by_their_names(table, text):
    binding = rsa.read_binding(table(text))
    columns = binding.concentration, binding.time, binding.signal, binding.error
    np.testing.assert_array_equal(columns, [[0, 20], [1.5, np.inf], [3, 4], [0.5, 0.25]])


def test_columns_can_be_named_and_the_rest_is_reported(table):
    path = table("dye (nM),a,b\n1,2,3\n4,5,6\n")
    reading = binding_reading(path, concentration_column=1, column="b")
    assert reading.value.signal.tolist() == [3, 6]
    assert reading.units == {"concentration": "nM"}
    assert "not used: column 'a'" in reading.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2\n3.5,4\n", "--concentration-column"),
        ("total conc,signal\n1,2\n3,4\n", "free ligand"),
        ("T (K),signal\n290,2\n300,4\n", "--time-column"),
        ("conc,a,b\n1,2,3\n4,5,6\n", "--column"),
        ("time,signal,dye\n1,2,3\n4,5,6\n", "'dye' may be the concentration"),
        ("conc,signal,sd,sem\n1,2,3,1\n4,5,6,2\n", "--error-column"),
        ("conc,signal,error (%)\n1,2,3\n4,5,6\n", "in the unit of"),
        ("conc (log nM),signal\n1,2\n3,4\n", "logarithms"),
        ("conc,signal\n1,\n2,3\n3,4\n", r"curve.csv, line 2: .*empty"),
        ("conc,signal,sd\n0,,\n2,3,1\n3,4,1\n", r"curve.csv.*neither a header nor complete"),
        ("conc,signal\n1,2\n2,nan\n3,4\n", "line 3: the signal must be finite"),
        ("conc,signal,sd\n1,2,1\n2,3,0\n", "line 3: the error must be positive"),
    ],
)
def test_what_is_not_certain_is_refused(table, text, message):
    with pytest.raises(ValueError, match=message):
        rsa.read_binding(table(text))


def test_conditions_are_split_in_the_order_of_the_file(table):
    parts = rsa.read_binding(table(CONDITIONS), by="condition")
    signals = [(name, part.signal.tolist()) for name, part in parts.items()]
    assert signals == [("wild", [5, 7]), ("mutant", [6])]


def test_conditions_are_never_pooled_in_silence(table, recwarn):
    assert len(rsa.read_binding(table(CONDITIONS), by="none")) == 3
    assert not recwarn
    with pytest.warns(UserWarning, match="wild, mutant"):
        rsa.read_binding(table(CONDITIONS))


def test_samples_are_not_pooled_in_silence_and_one_can_be_read(tmp_path):
    path = tmp_path / "curves.csv"
    path.write_text("sample,concentration,signal\na,1,0.2\na,2,0.3\nb,1,0.5\n")
    with pytest.warns(UserWarning, match="a, b in column 'sample' are pooled.*--sample S"):
        assert len(rsa.read_binding(path)) == 3
    assert len(rsa.read_binding(path, sample="a")) == 2
