"""Print the requirements, with those of the extras given, that are absent or too old here.

Beside an existing DOLFINx pip must not resolve them itself: it would bring a second DOLFINx, and
a second gmsh where the first is only on PYTHONPATH.
"""

import re
import sys
import tomllib
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

MODULES = {
    "charset-normalizer": "charset_normalizer",
    "import-linter": "importlinter",
    "pytest-xdist": "xdist",
}


def release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def installed_version(name: str, module: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # It is only on PYTHONPATH.
        pass
    try:
        return str(import_module(module).__version__)
    except Exception:
        return "0"


def is_met(requirement: str) -> bool:
    name, _, least = requirement.partition(">=")
    module = MODULES.get(name, name)
    if not find_spec(module):
        return False
    return not least or release(installed_version(name, module)) >= release(least)


project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [entry for name in sys.argv[1:] for entry in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    if not requirement.startswith("dolfinx") and not is_met(requirement):
        print(requirement)
