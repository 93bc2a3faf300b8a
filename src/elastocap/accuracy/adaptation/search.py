"""The search for the mesh of one state or critical point: what to try next, and when to stop."""

from dataclasses import replace
from functools import partial

import numpy as np

from elastocap.accuracy.adaptation.remeshing import Remesher
from elastocap.accuracy.adaptation.stagnation import Effort, Patience
from elastocap.accuracy.adaptation.tolerances import Tolerances
from elastocap.accuracy.estimation.findings import Finding
from elastocap.meshes.cells import Array
from elastocap.meshes.subdivision import Subdivision
from elastocap.solutions.discretisation import Solution

# Of their allowed errors: with all below this a coarser mesh is tried, and one below the second
# has no say in the next mesh.
SLACK = 0.05
IDLE = 0.01
# Only the first meshes may coarsen, so that no two can take turns for ever.
COARSENING_MESHES = 6
# Of the allowed error: with so much in cells that must not shrink, no finer mesh would meet it.
BLOCKED = 0.7
# Cells with this share of the least volume that a load allows are coarsened, whatever their errors.
TOO_FINE = 0.15

TORN = "a sharp tip or edge would tear finer cells: give it a radius or an edge_radius"


class Search:
    def __init__(self, remesher: Remesher, tolerances: Tolerances) -> None:
        self._remesher, self._tolerances = remesher, tolerances
        self._patience, self._meshes, self._has_trail = Patience(), 0, False

    def next_cells(self, solution: Solution, findings: list[Finding]) -> Subdivision | None:
        """None if the mesh of `solution` is to stay."""
        discretisation, tolerances = solution.discretisation, self._tolerances
        least = self._remesher.least_factors(solution)
        findings = [self._pursued(solution, own, least) for own in findings]
        worst = max(map(tolerances.excess, findings), default=1.0)
        is_early = (
            discretisation.variant.subdivision is not None and self._meshes < COARSENING_MESHES
        )
        is_torn = is_early and bool((TOO_FINE * least > 1).any())
        may_coarsen = is_early and tolerances.may_coarsen()
        is_wasteful = may_coarsen and (self._has_trail or (worst < SLACK and not self._meshes))
        if worst <= 1 and not (is_wasteful or is_torn):
            return None
        factors = self._factors(solution, findings)
        # The other errors are not known yet where only a front has been looked at.
        self._has_trail = bool(findings) and all(own.is_front for own in findings)
        self._meshes += not self._has_trail
        if self._has_trail or not (may_coarsen and findings):
            factors = np.minimum(factors, 1)
        factors = np.minimum(factors, self._remesher.greatest_factors(solution))
        factors = np.maximum(factors, least if is_early else np.minimum(least, 1))
        if worst <= 1 and not is_torn:
            return self._remesher.coarser(discretisation, factors)
        if (cells := self._remesher.finer(discretisation, factors)) is None:
            tolerances.exhaust(findings, solution.describe())
        is_same = cells is not None and len(cells) == len(self._remesher.cells_of(discretisation))
        return None if is_same and worst <= 1 else cells

    def _pursued(self, solution: Solution, finding: Finding, least: Array) -> Finding:
        """With its shares worked out, unless it is met. It is given up if it cannot be."""
        tolerances, model = self._tolerances, solution.discretisation.model
        if (excess := tolerances.excess(finding)) <= 1:
            return finding
        shares = finding.shares()
        sizes, weights = model.mesh.whole(model.nodes.cell_size), (shares / shares.max()) ** 2
        effort = Effort(float(np.exp(weights @ np.log(sizes) / weights.sum())), model.dofs)
        if excess * shares[least > 0.5].sum() > BLOCKED * shares.sum():
            tolerances.relax([finding], TORN)
        elif self._patience.is_spent(finding, effort):
            tolerances.lose(finding)
        return replace(finding, shares=partial(np.asarray, shares))

    def _factors(self, solution: Solution, findings: list[Finding]) -> Array:
        model, tolerances = solution.discretisation.model, self._tolerances
        factors = np.full(model.mesh.cell_count, Finding.coarsest(model.mesh.dim))
        for own in (own for own in findings if tolerances.excess(own) > IDLE):
            wished = own.volume_factors(tolerances.allowed(own.name), model.mesh.dim, model.degree)
            factors = np.minimum(factors, wished)
        return factors
