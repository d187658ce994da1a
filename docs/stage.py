"""Stages the pages in build/manual, from which Zensical makes the site. They stay plain Markdown.

The README and CONTRIBUTING join them, with the files that they link to. Formulas become MathML,
which browsers typeset with no script. The API and the flags are filled in from the package.
"""

import dataclasses
import operator
import os
import posixpath
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert

import rsajax
from rsajax.inference.binding.result import BindingFit
from rsajax.inference.conditions import JointFit
from rsajax.models import Model

ROOT = Path(__file__).parents[1]
STAGE = ROOT / "build" / "manual"
# The pages at the project's root, and their places in the site.
AT_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
COMMANDS = ("solve", "simulate", "optimize", "sweep", "sweep optimize", "fit", "inspect")
# `fit` returns these too, though no user needs their names.
RESULTS = {"BindingFit": BindingFit, "JointFit": JointFit}
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
FORMULA = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.MULTILINE | re.DOTALL)


def in_site(path: str) -> str:
    """Of a file of the project. One from outside docs/ that is no page is served as text."""
    is_inside = path.startswith("docs/")
    return path.removeprefix("docs/") if is_inside else AT_ROOT.get(path, f"source/{path}.txt")


def staged(path: str) -> Path:
    (place := STAGE / in_site(path)).parent.mkdir(parents=True, exist_ok=True)
    return place


def stage_page(page: str) -> None:
    def link(found: re.Match[str]) -> str:
        target = posixpath.normpath(f"{page}/../{found[1]}")
        if not (ROOT / target).is_file():
            sys.exit(f"{page} links to {found[1]}, which does not exist")
        if not target.endswith(".md"):
            shutil.copy(ROOT / target, staged(target))
        return "](" + posixpath.relpath(in_site(target), f"{in_site(page)}/..")

    def formula(found: re.Match[str]) -> str:
        return f'<div class="formula">{convert(found[1], display="block")}</div>'

    text = FORMULA.sub(formula, LINK.sub(link, (ROOT / page).read_text(encoding="utf-8")))
    if page == "docs/reference/api.md":
        table = "".join(re.findall(r"(?m)^\|.*", text))
        text += "".join(map(docstrings, [*re.findall(r"`([\w.]+)`", table), *RESULTS]))
    if page == "docs/reference/command.md":
        text += "".join(map(help_of, COMMANDS))
    staged(page).write_text(text, encoding="utf-8")


def docstrings(name: str) -> str:
    """Of a name under `rsajax`, by the place where it is defined."""
    value: Any = RESULTS.get(name) or operator.attrgetter(name)(rsajax)
    if not callable(value):
        return f"\n\n## {name}\n\nThe number {value}.\n"
    # A model's fields are its arguments, which only the class itself knows.
    is_model = isinstance(value, type) and issubclass(value, Model | rsajax.Process)
    call = f"```py\n{name}({', '.join(map(argument, fields_of(value)))})\n```" if is_model else ""
    return f"\n\n## {name}\n\n{call}\n\n::: {value.__module__}.{value.__name__}\n"


def fields_of(kind: Any) -> list[dataclasses.Field]:
    return [field for field in dataclasses.fields(kind) if field.init]


def argument(field: dataclasses.Field) -> str:
    return field.name if field.default is dataclasses.MISSING else f"{field.name}={field.default}"


def help_of(command: str) -> str:
    words = [sys.executable, "-m", "rsajax", *command.split(), "--help"]
    text = subprocess.check_output(words, encoding="utf-8", env=os.environ | {"COLUMNS": "100"})
    return f"\n\n## rsajax {command}\n\n```text\n{text}```\n"


shutil.rmtree(STAGE, ignore_errors=True)
for path in *map(ROOT.joinpath, AT_ROOT), *(ROOT / "docs").rglob("*.md"):
    stage_page(path.relative_to(ROOT).as_posix())
shutil.copy(ROOT / "docs" / "site.css", STAGE)
