"""The manual's examples run, and the values in their comments hold.

Commands fenced as bash need a cluster or data, and only parse. `make docs` checks the links.
"""

import ast
import inspect
import re
import shlex
import sys

import numpy as np
import pytest
from support import ROOT, command

import rsajax as rsa

DOCS = ROOT / "docs"
FOR_NEWCOMERS = [ROOT / "README.md", DOCS / "tutorial.md", *sorted(DOCS.glob("how-to/*.md"))]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
# These run so long that it pays to compile them well.
LONG = ("README", "design", "own-designs", "spacings", "spacings-and-molecules")
STATED = re.compile(r"(.+?)  # (under )?(-?\d+\.?(\d*)(?:e-?\d+)?)\b")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page, language):
    lines = (
        line.removeprefix("srun ")
        for block in blocks(page, language)
        for line in block.splitlines()
    )
    return [shlex.split(line)[1:] for line in lines if line.startswith("rsajax ")]


def with_check(line):
    """A line whose comment starts with a value, or with "under" and a bound, as an assertion."""
    if not (found := STATED.match(line)):
        assert not re.search(r"  # .*\d\.\d", line), f"this value is not checked: {line}"
        return line
    code, is_bound, value, decimals = found.groups()
    ast.parse(code, mode="eval")
    code = f"np.asarray({code.removeprefix('print')}).item()"
    test = f"{code} < {value}" if is_bound else f"round({code}, {len(decimals)}) == {value}"
    return f"assert {test}, {code}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=name_of(page), marks=[pytest.mark.optimised] * (page.stem in LONG))
        for page in PAGES
        if blocks(page, "python") or commands(page, "sh")
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = "\n".join(blocks(page, "python")).splitlines()
    program = compile("\n".join(map(with_check, lines)), str(page), "exec")
    exec(program, {"__name__": __name__, "np": np})
    for words in commands(page, "sh"):
        assert command(capsys, *words)[0] == 0, words


@pytest.mark.parametrize(
    "line", ["print(2 / 3)  # 0.666", "2 / 3  # under 0.6", "x = 1  # it is 0.5"]
)
def test_a_wrong_or_unchecked_comment_would_be_noticed(line):
    exec(with_check("print(2 / 3)  # 0.667, as is known"), {"np": np})
    with pytest.raises(AssertionError):
        exec(with_check(line), {"np": np})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_parse(page, monkeypatch, capsys):
    monkeypatch.setattr("rsajax.cli.configure_jax", lambda: sys.exit(0))
    for words in commands(page, "sh") + commands(page, "bash"):
        assert command(capsys, *words)[0] == 0, words


def test_every_public_name_is_in_the_reference_under_its_full_name():
    page = (DOCS / "reference" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"`([\w.]+)`", "".join(re.findall(r"(?m)^\|.*", page)))
    modules = {"": rsa, "theory.": rsa.theory, "plots.": rsa.plots}
    public = {start + n: getattr(m, n) for start, m in modules.items() for n in m.__all__}
    assert sorted(listed) == sorted(public)
    assert all(map(inspect.getdoc, public.values()))


def test_the_pages_for_newcomers_stay_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in FOR_NEWCOMERS) < 7000


def test_the_pages_that_the_code_points_to_exist():
    for folder in "rsajax", "experiments", "benchmarks":
        for path in (ROOT / folder).rglob("*.py"):
            for page in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8")):
                assert (ROOT / page).exists(), (path, page)
