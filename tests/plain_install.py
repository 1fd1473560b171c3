"""Run by `nox -s package` against an installed cgof with no extras, outside the checkout."""

import importlib.metadata
import importlib.resources
import importlib.util
import re
import sys
from pathlib import Path

import cgof

assert "site-packages" in cgof.__file__
assert importlib.resources.files("cgof").joinpath("py.typed").is_file()
metadata = importlib.metadata.metadata("cgof")
assert metadata["License-Expression"] == "MIT"
assert metadata["Version"] == cgof.__version__
assert not any(map(importlib.util.find_spec, ["jax", "torch", "matplotlib"]))

first_test = re.search(r"```python\n(.*?)```", Path(sys.argv[1]).read_text("utf-8"), re.DOTALL)
names = {}
exec(first_test[1], names)
assert names["result"].reject

needing_extras = {
    "plot": names["result"].plot,
    "torch": lambda: cgof.models.from_torch(object, init={"loc": 0.0}),
}
for extra, call in needing_extras.items():
    try:
        call()
    except ImportError as error:
        assert "pip install" in str(error) and extra in str(error), error
    else:
        raise AssertionError(f"The {extra} extra is missing, but nothing said so.")
