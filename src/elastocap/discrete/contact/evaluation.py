"""This module evaluates the contact of one state on one rank, and computes each part only once."""

from functools import cached_property
from typing import Any

import numpy as np

from elastocap.discrete.contact.energy import ContactEnergy
from elastocap.discrete.contact.friction import Friction, FrictionHistory
from elastocap.discrete.contact.law import Law
from elastocap.discrete.contact.measures import ContactMeasures
from elastocap.discrete.contact.pressure import nodal_pressure
from elastocap.discrete.contact.search import Pairs, PairSearch
from elastocap.discrete.contact.surface import Deformation, Surface
from elastocap.meshes.cells import Array


class Evaluation:
    """An Evaluation adds up the contact's energy and its friction, in the user's units.

    Its derivatives are by the displacements of the body's own nodes. The `history` is None if the
    contact has no friction.
    """

    def __init__(
        self,
        surface: Surface,
        search: PairSearch,
        deformation: Deformation,
        law: Law,
        history: FrictionHistory | None,
    ) -> None:
        self._surface, self._search, self._deformation = surface, search, deformation
        self._law, self._history = law, history

    @cached_property
    def _pairs(self) -> Pairs:
        return self._search(self._deformation, self._law.search_reach())

    def _friction_on(self, energy: ContactEnergy) -> Friction | None:
        return self._history and Friction(self._surface, self._deformation, energy, self._history)

    @cached_property
    def energy(self) -> ContactEnergy:
        return ContactEnergy(self._surface, self._deformation, self._pairs, self._law)

    @cached_property
    def friction(self) -> Friction | None:
        return self._friction_on(self.energy)

    @cached_property
    def _nearby(self) -> ContactEnergy:
        """Return the contact with all nearby pairs, including those that only nearly touch."""
        arguments = self._surface, self._deformation, self._pairs, self._law
        return ContactEnergy(*arguments, keeps_all=True)

    @cached_property
    def measures(self) -> ContactMeasures:
        return ContactMeasures(self._surface, self._nearby, self._friction_on(self._nearby))

    def pressure(self) -> Array:
        """Return the contact pressure at the body's nodes."""
        return nodal_pressure(self._surface, self._deformation, self._nearby)

    @property
    def _parts(self) -> list[ContactEnergy | Friction]:
        return [self.energy, self.friction] if self.friction else [self.energy]

    def _for_body(self, matrix: Any) -> Any:
        """Return a sparse matrix for the body's nodes, given one that includes the images."""
        return self._surface.to_images.T @ matrix @ self._surface.to_images

    def value(self) -> float:
        """Return the energy of the step, which includes the work of friction."""
        return sum(part.value() for part in self._parts)

    def gradient(self) -> Array:
        """Return the derivative of the energy at frozen limits of friction, by (node, axis)."""
        forces = sum(part.gradient() for part in self._parts) @ self._surface.to_images
        return np.reshape(forces, (-1, self._surface.dim))

    def hessian(self, carried: float = 1.0) -> Any:
        """Return the symmetric stiffness, with the fraction `carried` of the penalty's pressure."""
        energy, *others = self._parts
        if carried < 1:
            arguments = self._surface, self._deformation, self._pairs, self._law
            energy = ContactEnergy(*arguments, carried=carried)
        return self._for_body(sum(part.hessian() for part in (energy, *others)))

    def remainder(self) -> Any:
        """Return what the derivative of the `gradient` has beyond the `hessian`."""
        assert self.friction is not None
        return self._for_body(self.friction.jacobian() - self.friction.hessian())

    def updated_history(self) -> FrictionHistory:
        """Return the history of the friction after the step."""
        assert self.friction is not None
        return self.friction.history(self.measures.sticking())

    def slip_directions(self) -> Array:
        """Return by (facet, point, axis) the direction in which a point slips, or else zero."""
        assert self.friction is not None
        return self.friction.slip_directions()

    def halting(self) -> tuple[float, float]:
        """Return the two counts of cells by which the length of a step with friction is judged."""
        assert self._history is not None
        return self.measures.halting(self._history.sticking[:, 0, 0])
