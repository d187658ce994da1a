"""What the command and the Makefile set up before any work."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, refusal

from rsajax.cli.runtime import configure_compiler


def test_xla_flags_may_name_a_file(tmp_path, monkeypatch, capsys):
    flags = tmp_path / "my flags.txt"
    monkeypatch.setenv("XLA_FLAGS", str(flags))
    assert "XLA_FLAGS must" in refusal(capsys, "solve", "hard", "--size", 1, "--time", 1)
    flags.write_text("\n--xla_force_host_platform_device_count=3\n--xla_cpu_enable_fast_math=false")
    configure_compiler()
    words = [sys.executable, "-c", "import jax; print(len(jax.devices('cpu')))"]
    assert subprocess.check_output(words, text=True) == "3\n"


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize(
    ("held", "succeeded", "arguments", "is_cleared"),
    [
        ("old", False, ["PYTHON=new"], True),
        ("old", True, ["PYTHON=new"], True),
        ("old", False, [], True),
        ("new", True, [], False),
        ("new", True, ["PYTHON=new"], False),
        ("new", False, ["PYTHON=new"], False),
    ],
)
def test_make_replaces_an_unwanted_interpreter(held, succeeded, arguments, is_cleared, tmp_path):
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for path, version in (("python3", "default"), ("new", "new"), (".venv/bin/python", held)):
        (tmp_path / path).write_text(f"#!/bin/sh\necho {version}\n")
        (tmp_path / path).chmod(0o755)
    if succeeded:
        (tmp_path / ".venv/.base").touch()
    words = ["make", "--dry-run", "--file", ROOT / "Makefile", *arguments]
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    plan = subprocess.check_output(words, cwd=tmp_path, env=environment, text=True)
    assert ("venv --clear .venv" in plan) == is_cleared
