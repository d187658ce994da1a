"""The public surface as plain data. Run as a script, it prints that of the importable rsajax:

python tests/surface.py > tests/data/releases/COMMIT.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re

import rsajax as rsa
from rsajax.cli import main


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception's, which is written in C
        return []
    return [
        {
            "name": p.name,
            "kind": p.kind.name,
            "default": None if p.default is p.empty else repr(p.default),
        }
        for p in found
        if p.name != "self"
    ]


def members(kind):
    """What a class of ours offers: None for a field or a property, a method's parameters."""
    found = (
        {f.name: None for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    )
    for base in kind.__mro__:
        if base.__module__.startswith("rsajax."):
            for name, member in vars(base).items():
                found.setdefault(name, parameters(member) if inspect.isfunction(member) else None)
    return {name: found[name] for name in sorted(found) if not name.startswith("_")}


def describe(item):
    if inspect.isclass(item):
        return {"parameters": parameters(item.__init__), "members": members(item)}
    return {"parameters": parameters(item) if callable(item) else [], "members": {}}


def help_of(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def surface():
    modules = {"": rsa, "theory.": rsa.theory, "plots.": rsa.plots}
    names = {
        prefix + name: describe(getattr(module, name))
        for prefix, module in modules.items()
        for name in module.__all__
    }
    commands = {}
    for command in re.findall(r"^    (\w+)", help_of(), re.MULTILINE):
        text = help_of(command)
        flags = re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)
        models = re.findall(r"^  ([a-z-]+) +--", text, re.MULTILINE)
        commands[command] = sorted({*flags, *models})
    return {"names": names, "commands": commands}


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":")).replace("}},", "}},\n"))
