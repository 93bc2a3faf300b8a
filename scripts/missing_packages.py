"""Print the requirements, with those of the extras given, that are absent or of a wrong version.

Beside an existing DOLFINx pip must not resolve them itself: it would bring a second DOLFINx, and
a second gmsh where the first is only on PYTHONPATH. This script runs before anything is installed,
so it uses only the standard library.
"""

import operator
import re
import sys
import tomllib
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

COMPARISONS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
REQUIREMENT = re.compile(r"([\w.-]+)\s*(?:\[(.*)\])?([^;]*)")


def release(version: str) -> list[int]:
    """Return the first three numbers of a version, padded with zeros."""
    return [*map(int, re.findall(r"\d+", version)), 0, 0, 0][:3]


def installed_version(name: str) -> str | None:
    """Return the version of a package, "0" if it tells none, or None if the package is absent."""
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # It may be on PYTHONPATH without its metadata.
        module = name.replace("-", "_")
    if not find_spec(module):
        return None
    try:
        return str(import_module(module).__version__)
    except Exception:
        return "0"


def requirements_of_extra(name: str, extra: str) -> list[str]:
    """Return what an extra of an installed package requires on every platform."""
    marker = re.compile(rf"[^;]*;\s*extra\s*==\s*.{re.escape(extra)}.\s*")
    try:
        return [entry for entry in metadata.requires(name) or [] if marker.fullmatch(entry)]
    except metadata.PackageNotFoundError:
        return []


def is_met(requirement: str) -> bool:
    """Tell whether a package is installed, within its bounds and with its extras."""
    match = REQUIREMENT.match(requirement)
    assert match, requirement
    name, extras, bounds = match.groups("")
    if (version := installed_version(name)) is None:
        return False
    return all(
        COMPARISONS[sign](release(version), release(bound))
        for sign, bound in re.findall(rf"({'|'.join(COMPARISONS)})\s*([\d.]+)", bounds)
    ) and all(
        is_met(entry)
        for extra in re.findall(r"[\w.-]+", extras)
        for entry in requirements_of_extra(name, extra)
    )


def main(extras: list[str]) -> None:
    """Print each requirement of the project and of these extras that is not met."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    optional = [entry for name in extras for entry in project["optional-dependencies"][name]]
    for requirement in project["dependencies"] + optional:
        if not requirement.startswith("dolfinx") and not is_met(requirement):
            print(requirement)


if __name__ == "__main__":
    main(sys.argv[1:])
