"""What a user waits for: the first call, the command's second run, --help and the demo."""

import os
import subprocess
import sys
import tempfile
import time

FIRST_CALL = """
import time, jax, rsajax as rsa
jax.config.update("jax_enable_x64", True)
rsa.coverage, jax.devices()
start = time.perf_counter()
jax.jit(jax.value_and_grad(lambda mu: rsa.coverage(rsa.PowerLaw(mu, 1, 1.4), 1e6)))(4.0)[0].item()
print(time.perf_counter() - start)
"""
SOLVE = "solve power-law --mu 4 --core 1 --reach 1.4 --time 1e6"
SEARCH = "optimize --core 1 --reach 1.4 --horizon"

environment = {
    name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"
}
seconds = float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))
print(f"{'first call with gradient':28} {seconds:6.2f} s")
with tempfile.TemporaryDirectory() as home:
    for label, cache, words in (
        ("--help", "a", "--help"),
        ("solve, first run", "a", SOLVE),
        ("solve, second run", "a", SOLVE),
        ("demo, cold", "b", f"{SEARCH} 1e6 --out best"),
        ("search to 1e12, cold", "c", f"{SEARCH} 1e12"),
    ):
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "rsajax", *words.split()],
            cwd=home,
            env=environment | {"XDG_CACHE_HOME": f"{home}/{cache}", "HOME": f"{home}/{cache}"},
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, words
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"{label:28} {time.perf_counter() - start:6.2f} s, peak {megabytes:.0f} MB")
