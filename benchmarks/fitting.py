"""Reading and fitting a million spacings, against 100,000."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import in_fresh_process, once, peak_megabytes

import rsajax as rsa

if sys.argv[1:]:
    rsa.fit(rsa.Nucleosome(), rsa.read_positions(sys.argv[1])[:2000])  # compiles
    seconds, _ = once(lambda: rsa.fit(rsa.Nucleosome(), rsa.read_positions(sys.argv[1])))
    print(json.dumps({"seconds": seconds, "megabytes": peak_megabytes()}))
else:
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 1_000_000):
            rings = rsa.simulate(rsa.Nucleosome(), 0.14, length=20.5 * count, replicas=10).positions
            path = Path(folder) / "dyads.bed"
            with path.open("w") as file:
                for index, ring in enumerate(rings):
                    file.writelines(
                        f"chr{index}\t{p}\t{p + 1}\n" for p in np.floor(ring).astype(int)
                    )
            found.append(in_fresh_process(path))
            print(
                f"{count:9,} spacings: {{seconds:.2f}} s, peak {{megabytes:.0f}} MB".format(
                    **found[-1]
                )
            )
    for name in ("seconds", "megabytes"):
        print(f"ten times the spacings: {found[1][name] / found[0][name]:.1f} times the {name}")
