"""This package holds ready-made benchmarks and experiments.

Each module has a function `run`, and can serve as a template for a problem of your own.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """Load a problem on first use, so that `elastocap.problems.cylinder` needs no import."""
    if find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
