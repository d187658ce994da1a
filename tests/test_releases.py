"""A program written against a release keeps working. surface.py records a new one."""

import json

import pytest
from support import DATA
from surface import surface

RELEASES = sorted((DATA / "releases").glob("*.json"))


def breaks(old, new):
    """Why a call with the parameters `old` might fail, or mean something else, with `new`."""
    named = {p["name"]: p for p in new}
    for index, parameter in enumerate(old):
        now = named.get(parameter["name"])
        if now is None:
            yield f"{parameter['name']} has gone"
        elif parameter["default"] not in (None, now["default"]):
            yield f"the default of {parameter['name']} has changed"
        elif parameter["kind"] not in ("KEYWORD_ONLY", "VAR_KEYWORD") and (
            now["kind"] != parameter["kind"] or new.index(now) != index
        ):
            yield f"{parameter['name']} has moved"
    for name in named.keys() - {p["name"] for p in old}:
        if named[name]["default"] is None and not named[name]["kind"].startswith("VAR_"):
            yield f"{name} is new, and required"


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_keeps_its_signature(release, today):
    for name, old in json.loads(release.read_text())["names"].items():
        new = today["names"][name]
        assert list(breaks(old["parameters"], new["parameters"])) == [], name
        for member, parameters in old["members"].items():
            assert list(breaks(parameters or [], new["members"][member] or [])) == [], member


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_flag_and_model_is_still_offered(release, today):
    for command, words in json.loads(release.read_text())["commands"].items():
        assert set(words) <= set(today["commands"][command]), command


def test_a_break_would_be_noticed(today):
    model, t, size, resolution = old = today["names"]["coverage"]["parameters"]
    assert list(breaks(old, [model, t, size])) == ["resolution has gone"]
    assert list(breaks(old, [t, model, size, resolution])) == ["model has moved", "t has moved"]
    assert list(breaks(old[:1], old)) == ["t is new, and required"]
    assert any(breaks(old, [model, t, size, resolution | {"default": "2.0"}]))
