"""The picture of each how-to, as its own first example draws it."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from experiments.common import FOLDER

plt.rcdefaults()  # as a reader would see it
for page in sorted((FOLDER.parent / "how-to").glob("*.md")):
    example = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(example, {"__name__": __name__})
        (plot,) = Path().glob("*/plot.png")
        shutil.copy(plot, FOLDER / f"how_to_{page.stem.replace('-', '_')}.png")
