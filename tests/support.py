"""What several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest

import rsajax as rsa
from rsajax.cli import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
CASES = REFERENCE["cases"]
# The classes whose programs the quick tests share: one potential, and one distribution of sizes.
QUICK_MODELS = ("PowerLaw", "PowerLawSizes")


def approx(expected, *arguments, **options):
    """pytest's, which cannot take JAX's arrays itself."""
    plain = jax.tree.map(lambda leaf: leaf.tolist() if hasattr(leaf, "tolist") else leaf, expected)
    return pytest.approx(plain, *arguments, **options)


def slow(*values):
    """A row of a test's table that `make test` leaves out, as each new model compiles anew."""
    return pytest.param(*values, marks=pytest.mark.slow)


def model_of(case):
    args = dict(case["args"])
    if "models" in args:
        args["models"] = [model_of(stage) for stage in args["models"]]
    return getattr(rsa, case["model"])(**args)


def case_id(case):
    return f"{case['model']}-{'-'.join(map(str, case['args'].values()))}".replace(" ", "")


class Hertz(rsa.Potential):
    """A user's potential: elastic spheres, with an energy that is not defined past the reach."""

    strength: float
    core: float
    reach: float

    def energy(self, x):
        return self.strength * jnp.sqrt(1 - x / self.reach) ** 5


class Crowding(rsa.Kernel):
    """A user's kernel: the two neighbours' overlaps add up before they act."""

    strength: float
    core: float
    reach: float

    def rate(self, left, right):
        return 1 / (1 + self.strength * (2 * self.reach - left - right) ** 2)


class Neural(rsa.Potential):
    """A user's potential with a network in it, for a lattice."""

    net: eqx.nn.MLP
    height: float
    core, reach = 10.0, 14.0

    def energy(self, x):
        outputs = jax.vmap(self.net)(x.reshape(-1, 1) - 12).reshape(x.shape)
        return self.height * jax.nn.softplus(outputs)

    @classmethod
    def of(cls, key, width=8, activation=jnp.tanh, **options):
        return cls(eqx.nn.MLP(1, 1, width, 1, activation, key=jax.random.key(key), **options), 4.0)


def on_lattice(model):
    return rsa.Process(model, lattice=True)


def command(capsys, *words):
    """Run the command in this process; return its status, output and messages."""
    try:
        status = main([str(word) for word in words])
    except SystemExit as stop:
        status = stop.code
    captured = capsys.readouterr()
    return status, captured.out, captured.err


def refusal(capsys, *words):
    """The one line with which the command refuses bad input."""
    status, out, err = command(capsys, *words)
    assert (status, out, err.count("\n")) == (2, "", 1), (status, out, err)
    return err


def spawn(*words, **options):
    arguments = [sys.executable, "-m", "rsajax", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(arguments, **pipes | options)
