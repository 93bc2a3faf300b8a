"""This module names a model's terms and parameters, and records the formulas that use them."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from elastocap.base import checks
from elastocap.base.errors import InputError
from elastocap.forms.term import Term
from elastocap.meshes.selectors import NO_Z_IN_2D
from elastocap.model.formulas.formula import RESERVED, Formula
from elastocap.solvers.state import TIME


def name_terms(groups: dict[str, list[Any]]) -> dict[str, Term]:
    """Return all terms by name, from the lists of terms of each kind in `groups`.

    A term without a name is called after its kind, with a number if there are several of that kind.
    """
    named: dict[str, Term] = {}
    for kind, terms in groups.items():
        for number, term in enumerate(terms, 1):
            name = term.name or (f"{kind}{number}" if len(terms) > 1 else kind)
            if name in named:
                raise InputError(f"two parts of the model are named {name!r}")
            named[name] = term
    return named


def short_names(terms: dict[str, Term], shared: Iterable[str]) -> dict[tuple[str, str], str]:
    """Return the parameter name of each coefficient that is a number, by (term, key).

    The name is "term.key", or just "key" if that is unique, also among the user's `shared` names. A
    coefficient that the user has omitted does not take the short name from one that is given.
    """
    is_omitted = {
        (name, key): key in term.omitted()
        for name, term in terms.items()
        for key, value in term.coefficients().items()
        if checks.is_number(value)
    }
    given_counts = Counter(
        [*shared, *(key for (_, key), omitted in is_omitted.items() if not omitted)]
    )
    all_counts = Counter([*shared, *(key for _, key in is_omitted)])
    return {
        (name, key): key if (all_counts if omitted else given_counts)[key] == 1 else f"{name}.{key}"
        for (name, key), omitted in is_omitted.items()
    }


def _uses_time(term: Term) -> bool:
    """Return whether any formula of `term` uses the time."""
    directions = [value for value in term.directions().values() if checks.is_list(value)]
    values = [*term.coefficients().values(), *term.marked("of_point").values()]
    values += [component for direction in directions for component in direction]
    return any(isinstance(value, str) and re.search(rf"\b{TIME}\b", value) for value in values)


class Parameters:
    """This class is the registry of a model's parameters, which are the numbers that can vary.

    Attributes:
        shared: The names of the parameters that formulas use. These are the ones that the user
            has named, and the time.
        owners: The term and the key of each other parameter, which is a coefficient of that term.
        initial: The starting values of all parameters.
    """

    def __init__(self, terms: dict[str, Term], shared: Any) -> None:
        if not isinstance(shared, dict):
            raise InputError(f"parameters must map names to numbers, not {shared!r}")
        for name in shared:
            if not checks.text("a parameter's name", name).isidentifier() or name in RESERVED:
                raise InputError(
                    f"{name!r} cannot name a parameter: use letters, digits and _, and none of "
                    + ", ".join(RESERVED)
                )
        if any(map(_uses_time, terms.values())):
            shared = shared | {TIME: shared.get(TIME, 0.0)}
        self.shared = list(shared)
        self.initial = {name: checks.number(name, value) for name, value in shared.items()}
        self._short: dict[str, str] = {}
        self.owners: dict[str, tuple[Term, str]] = {}
        for (name, key), short in short_names(terms, shared).items():
            self._short[f"{name}.{key}"], self.owners[short] = short, (terms[name], key)
            self.initial[short] = float(terms[name].coefficients()[key])
        self._in_formulas: dict[str, set[str]] = {}
        self._formulas: dict[str, str] = {}

    def formula(self, label: str, text: str, dim: int) -> Formula:
        """Parse and record the formula of the coefficient `label`, in `dim` dimensions."""
        try:
            formula = Formula(text, self.shared)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        if dim == 2 and "z" in formula.names:
            raise InputError(f"{label}: the formula {text!r} {NO_Z_IN_2D}")
        self._formulas[label] = text
        self._in_formulas[label] = formula.names
        return formula

    def shared_by(self, terms: Collection[str]) -> list[str]:
        """Return the shared parameters that the formulas of the named `terms` use."""
        uses = self._in_formulas.items()
        used = {
            name for label, names in uses if label.rpartition(".")[0] in terms for name in names
        }
        return [name for name in self.shared if name in used]

    def refuse_unused(self) -> None:
        """Raise an error if the user has named a parameter that no formula uses."""
        for name in self.shared:
            if not any(name in names for names in self._in_formulas.values()):
                raise InputError(f"no formula uses the parameter {name!r}, so it would do nothing")

    def knows(self, name: str) -> bool:
        """Return whether `name` names a parameter, or is a key that several terms have."""
        keys = {full_name.rpartition(".")[2] for full_name in self._short}
        return name in self.initial or name in self._short or name in keys

    def bounds(self, name: str) -> tuple[float, float]:
        """Return the two ends of the parameter's range, which may themselves be excluded."""
        limits = {}
        if name in self.owners:
            term, key = self.owners[name]
            limits = term.limits(key)
        return limits.get("above", limits.get("at_least", -math.inf)), limits.get("below", math.inf)

    def resolve(self, name: str) -> str:
        """Return the name under which results list the parameter `name`.

        Raise an error if `name` is unknown or ambiguous, or belongs to a coefficient that is a
        formula.
        """
        if name in self.initial:
            return name
        if name in self._short:
            return self._short[name]
        if candidates := [
            full_name for full_name in self._short if full_name.rpartition(".")[2] == name
        ]:
            raise InputError(
                f"several parts have a parameter {name!r}: write one of "
                f"{', '.join(map(repr, candidates))}, or let them share one named parameter"
            )
        for label, text in self._formulas.items():
            if name in (label, label.rpartition(".")[2]):
                raise InputError(
                    f"{label} is the formula {text!r}, so it is no parameter: write a number, or "
                    "move a name in the formula"
                )
        raise checks.unknown("parameter", name, self.initial)

    def check(self, name: str, value: float) -> None:
        """Raise an error if `value` is out of range for the coefficient that `name` stands for."""
        if name in self.owners:
            term, key = self.owners[name]
            term.check(key, value)
