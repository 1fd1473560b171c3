"""Draw trained.png from the first example of the page on trained models."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

page = (Path(__file__).parents[1] / "trained-models.md").read_text("utf-8")
example = re.search(r"```python\n(.*?)\nof_flow.plot", page, re.DOTALL)[1]
exec(example, names := {})
figure, rows = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
for name, axes in zip(("of_flow", "of_energy"), rows, strict=True):
    names[name].plot(axes)
figure.savefig(Path(__file__).with_name("trained.png"), dpi=80)
