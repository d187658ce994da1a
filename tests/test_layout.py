"""Imports run one way, from the command down to the models; CONTRIBUTING.md draws the layers."""

import ast
from pathlib import Path

import pytest

import rsajax as rsa
from rsajax.solver.engines import TABLE

ROOT = Path(rsa.__file__).parent
EVERYWHERE = {
    "_checks",
    "_meaning",
    "_results",
    "_text",
    "_compiling",
    "_devices",
    "_version",
    "_waiting",
    "measurements",
    "models",
}
# What each part may import besides. The solver, the theory and the simulation check each other,
# so they share only the models.
MAY_IMPORT = {
    "models": set(),
    "measurements": set(),
    "solver": set(),
    "theory": set(),
    "simulation": set(),
    "files": set(),
    "inference": {"solver", "theory", "simulation"},
    "design": {"solver", "theory", "simulation"},
    "sweeps": {"solver", "design", "files"},
    "plots": {"solver", "theory", "simulation", "design", "inference", "sweeps", "files"},
    "saving": {"solver", "files", "plots", "sweeps"},
    "cli": {"solver", "simulation", "design", "inference", "sweeps", "files", "saving"},
}
TOOLS = ("numerics", "continuum", "sites", "equilibrium")
ENGINE_NAMES = {row.engine.evolve.__module__.split(".")[2] for row in TABLE}


def files_of(part):
    folder = ROOT.joinpath(*part.split("."))
    return sorted(folder.rglob("*.py")) or [folder.with_suffix(".py")]


def imports_of(part):
    """The modules of rsajax that a part imports, each as a list of names under `rsajax`."""
    for path in files_of(part):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from (name.split(".")[1:] for name in names if name.startswith("rsajax."))


def test_every_part_has_its_rule():
    parts = {path.stem for path in ROOT.iterdir() if not path.name.startswith(("_", "py."))}
    assert parts == set(MAY_IMPORT)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    assert {name[0] for name in imports_of(part)} <= {part, *EVERYWHERE, *MAY_IMPORT[part]}


@pytest.mark.parametrize("part", sorted(set(MAY_IMPORT) - {"solver"}))
def test_the_solver_is_reached_through_its_verbs_or_its_interface(part):
    reached = {name[1] for name in imports_of(part) if name[0] == "solver" and name[1:]}
    assert reached <= {*rsa.solver.__all__, "interface"}


@pytest.mark.parametrize("engine", sorted(ENGINE_NAMES))
def test_an_engine_knows_no_verb_and_no_other_engine(engine):
    reached = {name[1] for name in imports_of(f"solver.{engine}") if name[0] == "solver"}
    assert reached <= {engine, "contract", *TOOLS}


@pytest.mark.parametrize("tool", TOOLS)
def test_what_engines_share_knows_none_of_them(tool):
    reached = {name[1] for name in imports_of(f"solver.{tool}") if name[0] == "solver"}
    assert reached <= {"contract", *TOOLS[: TOOLS.index(tool) + 1]}


def test_one_file_knows_the_engines():
    for path in (ROOT / "solver").glob("*.py"):
        reached = {name[1] for name in imports_of(f"solver.{path.stem}") if name[0] == "solver"}
        assert bool(reached & ENGINE_NAMES) == (path.stem == "engines"), path


@pytest.mark.parametrize("part", sorted(set(MAY_IMPORT) - {"models"}))
def test_a_models_underscored_members_stay_in_their_folder(part):
    hooks = {name for name in vars(rsa.models.Model) if name[0] == "_" and name[1] != "_"}
    for path in files_of(part):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in hooks:
                assert ast.unparse(node.value) == "self", (path, node.lineno)
