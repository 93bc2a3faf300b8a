"""Measure what the solvers find, enter it in the summary, and keep the folder up to date."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from elastocap.base import checks, parallel
from elastocap.base.errors import InputError
from elastocap.discrete.azimuthal import HarmonicStiffness
from elastocap.discrete.fields import NodalFields, in_three_dimensions
from elastocap.model.model import Model
from elastocap.model.review import BALANCE_TOLERANCE
from elastocap.results.folder import Folder
from elastocap.solvers.continuation.branch import Branch, Point
from elastocap.solvers.continuation.critical import Critical
from elastocap.solvers.continuation.ramp import Jump
from elastocap.solvers.system import Array

type Measures = Callable[[Model], Mapping[str, float]]

_BOOKKEEPING = {
    "stable",
    "unstable_modes",
    "eigenvalue",
    "azimuthal",
    "stage",
    "step",
    "kind",
    "value",
}


class Recorder:
    def __init__(
        self,
        model: Model,
        summary: dict[str, Any],
        measures: Measures | None,
        probes: Mapping[str, Sequence[float]],
        quiet: bool,
    ) -> None:
        self.summary, self.stage = summary, 0
        self.folder: Folder | None = None
        self._model, self._system = model, model.system
        self._measures, self._probes, self._quiet = measures, probes, quiet
        self._fields: NodalFields | None = None
        self._eigenvalue_unit = self._system.modulus / self._system.length**2
        self.measure_names = list(self._own_measures(self._standard_measures()))

    def say(self, message: str) -> None:
        if not self._quiet and self._model.mesh.comm.rank == 0:
            parallel.say(message)

    def warn(self, message: str, topic: str | None = None) -> None:
        """Warn once about each `topic`, which the message starts with."""
        if not any(old.startswith(topic or message) for old in self.summary["warnings"]):
            self.summary["warnings"].append(message)
            self.say(f"warning: {message}")

    def _standard_measures(self) -> dict[str, Any]:
        model, totals = self._model, self._system.totals()
        moved = np.linalg.norm(self._system.displacement(), axis=1).max()
        return {
            "parameters": model.parameters,
            "energy": totals["bulk_energy"] + totals["surface_energy"] + totals["load_potential"],
            **totals,
            "max_displacement": float(self._system.comm.allreduce(moved, MPI.MAX)),
            "reactions": model.reactions(),
            "probes": {k: model.displacement_at(p).tolist() for k, p in self._probes.items()},
        }

    def _own_measures(self, standard: dict[str, Any]) -> dict[str, float | None]:
        own = {
            k: float(v) for k, v in (self._measures(self._model) if self._measures else {}).items()
        }
        if taken := own.keys() & (standard.keys() | _BOOKKEEPING):
            raise InputError(f"the name {min(taken)!r} is taken: call the measure something else")
        return {key: value if math.isfinite(value) else None for key, value in own.items()}

    def _measure(self, branch: Branch, z: Array) -> dict[str, Any]:
        branch.load(z)
        standard = self._standard_measures()
        return standard | self._own_measures(standard) | {"stage": self.stage}

    def state(self, branch: Branch, point: Point) -> None:
        lowest = {
            str(m): branch.lowest_other(point, m) * self._eigenvalue_unit for m in branch.others
        }
        record = self._measure(branch, point.z)
        stable = (
            None
            if point.unstable is None
            else point.unstable == 0 and min([1, *lowest.values()]) > 0
        )
        finite = point.eigenvalue is not None and math.isfinite(point.eigenvalue)
        eigenvalue = (point.eigenvalue or 0) * self._eigenvalue_unit if finite else None
        record |= {"stable": stable, "unstable_modes": point.unstable, "eigenvalue": eigenvalue}
        if lowest:
            record["azimuthal"] = lowest
        if self._system.unbalanced_fraction(in_equilibrium=True) > BALANCE_TOLERANCE:
            topic = "the loads would turn or move the deformed free body"
            self.warn(f"{topic}; from {branch.describe(point.t)} on it is held in place", topic)
        if self.folder:
            self._fields = self._fields or NodalFields(self._system)
            self.folder.add_state(fields := self._fields())
            self._check_corners(fields["J"][:, 0], branch.describe(point.t))
        self.summary["states"].append(record)
        verdict = {True: "stable", None: "stability not checked", False: "unstable"}[stable]
        verdict += f" ({point.unstable} modes)" if (point.unstable or 0) > 1 else ""
        verdict += "".join(f" m={m}" for m, value in lowest.items() if value < 0)
        shown = "".join(
            f"  {k} {record[k]:<10.6g}"
            for k in ["energy", *self.measure_names]
            if record[k] is not None
        )
        step = len(self.summary["states"]) - 1
        self.say(f"{step:4d}  {branch.describe(point.t):<22}{shown}  {verdict}")

    def _check_corners(self, J: Array, when: str) -> None:
        nodes = self._system.layout.nodes
        least, where = min(nodes.mesh.comm.allgather((J.min(), tuple(nodes.x[J.argmin()]))))
        if least <= 0:
            topic = "the mesh does not resolve the strain"
            self.warn(
                f"{topic} near {checks.position(where[: nodes.mesh.dim])} from {when} on: J is "
                "positive at all quadrature points but not at that node",
                topic,
            )

    def critical(self, branch: Branch, critical: Critical) -> None:
        (parameter,), point = branch.line.direction, critical.point
        record = {
            "parameter": parameter,
            "value": point.t,
            "kind": critical.kind,
            "criticality": critical.criticality,
            "multiplicity": len(critical.modes),
            "wavenumber": critical.test or (0 if self._model.geometry == "axisymmetric" else None),
            "uncertainty": critical.uncertainty,
            "step": len(self.summary["states"]),
        } | self._measure(branch, point.z)
        if self.folder:
            record["mode_file"] = self._write_modes(self.folder, branch, critical)
        self.summary["critical_points"].append(record)
        if critical.test is None and self._system.dilatation_share(critical.modes[0]) > 0.1:
            self.warn(
                f"the mode of the {critical.kind} at {branch.describe(point.t)} changes the volume "
                "of mixed cells locally, so it may be an artefact of the mesh: refine it"
            )
        if critical.blurred:
            self.warn(
                f"the {critical.kind} at {branch.describe(point.t)} is only known to within "
                f"{critical.uncertainty:.1g}: the mesh or an imperfection blurs it, or causes it"
            )
        details: list[Any] = [critical.criticality, critical.test and f"m = {critical.test}"]
        details.append(len(critical.modes) > 1 and f"{len(critical.modes)} modes")
        listed = "".join(f", {detail}" for detail in details if detail)
        self.say(f"      {critical.kind} at {branch.describe(point.t)}{listed}")

    def _write_modes(self, folder: Folder, branch: Branch, critical: Critical) -> str:
        layout = self._system.layout
        by_node = layout.at_nodes
        if critical.test is not None:
            harmonic = branch.others[critical.test].operator
            assert isinstance(harmonic, HarmonicStiffness)
            by_node = harmonic.amplitudes  # type: ignore[assignment]
        modes = [in_three_dimensions(by_node(mode)) for mode in critical.modes]
        sizes = [layout.comm.allreduce(np.abs(mode).max(), MPI.MAX) for mode in modes]
        modes = [mode * self._system.length / size for mode, size in zip(modes, sizes, strict=True)]
        u = in_three_dimensions(self._system.displacement())
        return folder.add_modes(
            str(len(self.summary["critical_points"]) + 1), u, modes, critical.test
        )

    def jump(self, branch: Branch, jump: Jump) -> None:
        unit = self._system.energy_unit * self._system.supports.copies
        before, after = (unit * branch.energy(z) for z in (jump.start, jump.end.z))
        (parameter,) = branch.line.direction
        record = {"parameter": parameter, "value": jump.end.t, "cause": jump.cause}
        record |= {
            "energy_before": before,
            "energy_after": after,
            "step": len(self.summary["states"]),
        }
        self.summary["jumps"].append(record)
        self.say(f"      jump at {branch.describe(jump.end.t)}: energy {before:.7g} to {after:.7g}")
