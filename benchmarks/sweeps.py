"""Points per second and peak memory of a sweep, beside a loop of compiled single calls."""

import json
import os
import sys
import tempfile
import time

import jax
import numpy as np
from measure import in_fresh_process, once, peak_megabytes

import rsajax as rsa

REACHES = np.linspace(1.1, 1.9, 10)


def sweep(points: int) -> dict[str, float]:
    jax.config.update("jax_num_cpu_devices", os.cpu_count())  # as the command does
    grid = {"mu": np.linspace(0.5, 16, points // 10), "core": 1, "reach": REACHES, "time": 1e6}
    rsa.sweep(rsa.PowerLaw, grid | {"mu": 1})
    with tempfile.TemporaryDirectory() as folder:
        busy = time.process_time()
        seconds, _ = once(lambda: rsa.sweep(rsa.PowerLaw, grid, out=folder))
        cores = (time.process_time() - busy) / seconds
    return {"rate": points / seconds, "cores": cores, "megabytes": peak_megabytes()}


if sys.argv[1:]:
    print(json.dumps(sweep(int(sys.argv[1]))))
else:
    single = jax.jit(lambda mu, reach: rsa.coverage(rsa.PowerLaw(mu, 1, reach), 1e6))
    points = [(mu, reach) for mu in np.linspace(0.5, 16, 100) for reach in REACHES]
    single(*points[0])
    loop = len(points) / once(lambda: [single(*point) for point in points])[0]
    print(f"loop of compiled calls, with no error estimate: {loop:.0f} points/s")
    for count in (1000, 10_000, 100_000):
        found = in_fresh_process(count)
        print(
            f"{count:7,} points: {found['rate']:.0f} points/s, {found['rate'] / loop:.2f} "
            f"times the loop, {found['cores']:.1f} cores busy, peak {found['megabytes']:.0f} MB",
            flush=True,
        )
