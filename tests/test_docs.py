"""The manual's examples run. Those fenced as bash need a cluster or data, and only parse."""

import inspect
import re
import shlex
import sys

import pytest
from support import ROOT, command

import rsajax as rsa

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page, language):
    lines = (
        line.removeprefix("srun ")
        for block in blocks(page, language)
        for line in block.splitlines()
    )
    return [shlex.split(line)[1:] for line in lines if line.startswith("rsajax ")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page,
            id=page.name,
            marks=[pytest.mark.optimised] * (page.stem in ("design", "fitting", "README")),
        )
        for page in PAGES
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {"__name__": __name__})
    for words in commands(page, "sh"):
        assert command(capsys, *words)[0] == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_resolve(page, monkeypatch, capsys):
    monkeypatch.setattr("rsajax.cli.configure_jax", lambda: sys.exit(0))
    for words in commands(page, "sh") + commands(page, "bash"):
        assert command(capsys, *words)[0] == 0, words
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("module", [rsa, rsa.theory, rsa.plots], ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in module.__all__:
        assert re.search(rf"`(theory\.)?{name}\b", manual), name
        assert inspect.getdoc(getattr(module, name))
