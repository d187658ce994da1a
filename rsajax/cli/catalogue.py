"""The built-in models and their fields, read from their source, so that --help needs no JAX."""

import ast
import re
from collections.abc import Iterator
from importlib import resources
from typing import Any, NamedTuple

import rsajax
from rsajax._meaning import BY_NAME, Meaning, declared

# The files of `models` that hold the classes, and the base classes of those that can be fitted.
_FILES = ("potentials.py", "sizes.py", "kernels.py", "schedules.py")
_FITTED = ("Potential", "Kernel")


class Entry(NamedTuple):
    class_name: str
    fields: dict[str, Meaning]
    can_be_fitted: bool


def _classes() -> Iterator[ast.ClassDef]:
    for name in _FILES:
        source = (resources.files(rsajax) / "models" / name).read_text(encoding="utf-8")
        yield from (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef))


def _meaning(field: ast.AnnAssign) -> Meaning | None:
    """None for a field that no flag can give, such as a schedule's models."""
    if "Model" in ast.unparse(field.annotation):
        return None
    if not isinstance(call := field.value, ast.Call):
        return BY_NAME.get(ast.unparse(field.target), Meaning())
    named: dict[Any, Any] = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
    named.pop("default", None)
    return declared(*map(ast.literal_eval, call.args), **named)


def _entries() -> Iterator[tuple[str, Entry]]:
    for node in _classes():
        if node.name not in rsajax.__all__:
            continue
        annotated = [each for each in node.body if isinstance(each, ast.AnnAssign)]
        public = [each for each in annotated if not ast.unparse(each.target).startswith("_")]
        fields: dict[str, Any] = {ast.unparse(each.target): _meaning(each) for each in public}
        if fields and None not in fields.values():
            name = re.sub(r"(?<=.)(?=[A-Z])", "-", node.name).lower()
            yield name, Entry(node.name, fields, ast.unparse(node.bases[0]) in _FITTED)


# By their names on the command line.
MODELS = dict(_entries())


def _flags() -> dict[str, Meaning]:
    """Models share a flag if their fields have one name. Its help then has each one's text."""
    texts: dict[str, list[str]] = {}
    flags = dict(BY_NAME)
    for entry in MODELS.values():
        for name, meaning in entry.fields.items():
            texts.setdefault(name, []).append(meaning.text)
            flags[name] = meaning._replace(text="; or ".join(dict.fromkeys(texts[name])))
    return flags


FLAGS = _flags()
