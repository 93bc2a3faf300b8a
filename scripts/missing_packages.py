"""Print the requirements, with those of the extras given, that this Python cannot import.

Beside an existing DOLFINx pip must not resolve them itself: it would bring a second DOLFINx, and
a second gmsh where the first is only on PYTHONPATH.
"""

import re
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [entry for name in sys.argv[1:] for entry in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    name = re.split(r"[<>=;]", requirement)[0]
    if not name.startswith("dolfinx") and not find_spec(name.removeprefix("pytest-")):
        print(requirement)
