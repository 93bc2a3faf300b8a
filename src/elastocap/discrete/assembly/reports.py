"""This module evaluates the terms' outputs: integrals, greatest values and scalar multipliers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl

from elastocap.discrete.assembly.loaded_state import LoadedState
from elastocap.discrete.integration.domains import Integrals, Integrands
from elastocap.discrete.integration.potential import FieldName, Potential
from elastocap.forms.declarations import Integral, Output, Over, Role
from elastocap.meshes.cells import Array


class _Peaks(NamedTuple):
    """A _Peaks tuple samples those outputs on one domain whose greatest value is reported."""

    names: list[FieldName]
    sample: Callable[[], Array]


class Reports:
    """A Reports object evaluates the terms' outputs at the loaded state, in the user's units.

    `of_contact` returns those that the contact of soft surfaces computes, by term and then by key.
    """

    def __init__(
        self,
        state: LoadedState,
        potential: Potential,
        of_contact: Callable[[], dict[str, dict[str, float]]],
    ) -> None:
        self._state, self._potential, self._of_contact = state, potential, of_contact
        self._placed = {placed.name: placed for placed in potential.terms}

    @cached_property
    def outputs(self) -> dict[FieldName, Output]:
        """Return the outputs that the terms declare, by the term's name and the output's key."""
        potential, configuration = self._potential, self._state.configuration
        return {
            (placed.name, key): output
            for placed in potential.terms
            for key, output in placed.term.outputs(potential.site(placed, configuration)).items()
        }

    @cached_property
    def _in_ufl(self) -> dict[FieldName, Output]:
        return {name: output for name, output in self.outputs.items() if output.value is not None}

    @cached_property
    def _totals(self) -> dict[FieldName, Output]:
        return {name: output for name, output in self._in_ufl.items() if not output.is_peak}

    def _pieces(self, name: FieldName) -> Integrands:
        """Return the integrands whose integrals add up to the named output."""
        output, placed = self.outputs[name], self._placed[name[0]]
        parts = [Integral(output.value, output.over), *output.further]
        return [placed.over(part.over).of(ufl.as_ufl(part.density)) for part in parts]

    def integrands(self) -> dict[FieldName, Integrands]:
        """Return the integrands of the outputs that are goals and can be written as integrals.

        A greatest value on a contact line counts as an integral too.
        """
        return {
            name: self._pieces(name)
            for name, output in self._in_ufl.items()
            if output.is_goal and (not output.is_peak or output.over is Over.LINE)
        }

    @cached_property
    def _integrals(self) -> Integrals:
        pieces = [self._pieces(name) for name in self._totals]
        return Integrals(self._state.layout.nodes.mesh, pieces)

    @cached_property
    def _peaks(self) -> list[_Peaks]:
        """Return samplers for the greatest values. Outputs on one domain are compiled together."""
        groups: dict[tuple[str, Over], list[FieldName]] = {}
        for name, output in self.outputs.items():
            if output.is_peak:
                groups.setdefault((name[0], output.over), []).append(name)
        peaks = []
        for (term, over), names in groups.items():
            values = ufl.as_vector([self.outputs[name].value for name in names])
            peaks.append(_Peaks(names, self._placed[term].over(over).sampler(values)))
        return peaks

    def integrals(self) -> dict[FieldName, float]:
        """Return the values of the outputs that are integrals, including the mirror images."""
        values: Any = self._state.restraints.copies * self._integrals() if self._totals else []
        others = [name for name in self.outputs if name not in self._in_ufl]
        by_term = self._of_contact() if others else {}
        of_contact = {(term, key): by_term[term][key] for term, key in others}
        return dict(zip(self._totals, map(float, values), strict=True)) | of_contact

    def __call__(self) -> dict[str, dict[str, float]]:
        """Return the values of all outputs and scalar multipliers, by term and then by key."""
        state, values = self._state, self.integrals()
        scalars = state.layout.scalars
        for (name, field, _), value in zip(
            scalars.declared, scalars.stored().tolist(), strict=True
        ):
            if field.role is Role.MULTIPLIER:
                values[name] = state.units[field.unit] * value
        for names, sample in self._peaks:
            local_greatest = sample().max(axis=(0, 1), initial=-np.inf)
            greatest = np.max(state.layout.comm.allgather(local_greatest), axis=0).tolist()
            values |= dict(zip(names, greatest, strict=True))
        by_term: dict[str, dict[str, float]] = {}
        for (term, key), value in values.items():
            by_term.setdefault(term, {})[key] = value + 0.0
        for (term, key), output in self.outputs.items():
            if output.recorded:
                by_term[term][key] = output.recorded(by_term[term])
        return {
            term: {key: value for key, value in reports.items() if not key.startswith("_")}
            for term, reports in by_term.items()
        }
