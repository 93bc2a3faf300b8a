"""This module enters what the solvers find in the summary, the log and the output folder.

Each state, critical point and jump becomes a record, which is a dictionary in the summary. A number
that cannot be trusted is withheld: its column is None, and the record's entry "withheld" gives the
reason.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from elastocap.accuracy.estimation.extrapolation import Estimate, Estimator
from elastocap.analysis import restart
from elastocap.analysis.log import Log
from elastocap.analysis.whole_body import WAITING, enter_verdict
from elastocap.base.errors import OutputError
from elastocap.discrete.assembly.inversion import inversion_of
from elastocap.discrete.fields import NodalFields
from elastocap.results.archive import Arrays, MemoryArchive
from elastocap.results.folder import Folder
from elastocap.results.records import CriticalRecord, JumpRecord
from elastocap.results.stored_mesh import grid_arrays
from elastocap.results.summary import finite, flattened
from elastocap.results.withheld import withhold
from elastocap.solutions.discretisation import Discretisation, Solution
from elastocap.solutions.modes import ModeReport
from elastocap.solutions.observer import JumpStart, Observer
from elastocap.solutions.reliability import unreliable
from elastocap.solutions.stability_report import describe_hidden_verdict, stability_of
from elastocap.solutions.thin_fronts import has_fronts
from elastocap.solutions.vibrations import Vibrations, why_no_frequencies
from elastocap.solvers.continuation.branch import Branch
from elastocap.solvers.continuation.critical_points.critical import Critical
from elastocap.solvers.continuation.points import Point
from elastocap.solvers.settings import SETTINGS
from elastocap.solvers.stability.hidden import symmetry_of

# A checkpoint writes the whole summary, so it grows costly in a long run in time. With n states
# recorded, such a run writes one only at every (n // COMMITTED_STATES + 1)-th state.
COMMITTED_STATES = 25


class Recorder(Observer):
    """A Recorder is the observer that measures and stores the states of a run.

    Without a `path` it writes no files, and the fields go to the `archive`, if there is one.
    `estimators` returns the error estimator of a discretisation. It is given if the errors of the
    reported states are asked for.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        run: restart.Run,
        path: Path | None,
        archive: MemoryArchive | None,
        log: Log,
        estimators: Callable[[Discretisation], Estimator] | None,
    ) -> None:
        self._estimators, self._run, self._log = estimators, run, log
        self.summary = run.summary
        self.folder = Folder(path, discretisation.system.comm, run.xdmf_entries) if path else None
        self._archive = archive
        self._withheld_columns: set[str] = set()
        self.move_to(discretisation)

    def move_to(self, discretisation: Discretisation) -> None:
        self._discretisation, self._model, self._measurer = (
            discretisation,
            discretisation.model,
            discretisation.measurer,
        )
        self._system, self._state = discretisation.system, discretisation.system.loaded
        self._has_grid = False
        self._vibrations: Vibrations | None = None
        self._fields: NodalFields | None = None
        self._modes = ModeReport(discretisation, self.summary["inputs"]["azimuthal"])

    def retract(self) -> None:
        for key in ("critical_points", "jumps"):
            kept = [record for record in self.summary[key] if self._is_settled(record)]
            if len(kept) < len(self.summary[key]):
                self.say("      the step is taken again, and what it has met does not count")
            self.summary[key] = kept

    def _is_settled(self, record: dict[str, Any]) -> bool:
        """Tell whether a critical point or jump stays recorded when the step is taken again.

        It stays if a recorded state follows it. It also stays if it belongs to an earlier stage,
        which may have stopped at a critical point with no state after it.
        """
        stage = self._run.progress.stage
        return bool(
            record["step"] < len(self.summary["states"]) or record.get("stage", stage) < stage
        )

    def start_over(self) -> None:
        self.say("the states so far do not hold in the new model, so the path is followed anew")
        for key in ("states", "critical_points", "jumps", "boundaries"):
            self.summary[key] = []
        self._run.xdmf_entries.clear()
        if self._archive:
            self._archive.clear()
        self.checkpoint()
        if self.folder:
            self.folder.drop_data()

    def publish(self) -> None:
        """Write summary.json, states.csv and solution.xdmf, if the run has an output folder."""
        if self.folder:
            self.folder.publish(self.summary)

    def abandon(self, error: BaseException) -> None:
        """Mark the run as failed without communication, since other ranks may lack the error."""
        self.summary["status"] = "failed"
        self.summary["reason"] = f"{type(error).__name__}: {error}"
        if self.folder and self._model.mesh.comm.rank == 0:
            with suppress(OutputError):
                self.folder.write_index(self.summary)

    def checkpoint(self, may_wait: bool = False) -> None:
        """Write a checkpoint, so that the run can be resumed if it is killed, and then `publish`.

        If `may_wait` is set, a long run skips both at some states, as `COMMITTED_STATES` describes.
        """
        count = len(self.summary["states"])
        if may_wait and count % (count // COMMITTED_STATES + 1):
            return
        if self.folder:
            restart.save(self._run, self.folder.path)
        self.publish()

    def say(self, message: str) -> None:
        self._log.say(message)

    def warn(self, message: str, topic: str | None = None) -> None:
        """Record and log a warning, unless an earlier one starts with the same `topic`.

        The topic is the beginning of the message, and by default all of it.
        """
        if not any(old.startswith(topic or message) for old in self.summary["warnings"]):
            self.summary["warnings"].append(message)
            self.say(f"warning: {message}")

    def fall_short(self, reason: str) -> None:
        if reason not in self.summary["shortfalls"]:
            self.summary["shortfalls"].append(reason)
            self.say(f"      falls short: {reason}")

    def _withhold_columns(self, record: dict[str, Any], reasons: Mapping[str, str]) -> None:
        """Set some columns of a record to None, and log the reason the first time for each."""
        columns_by_reason: dict[str, list[str]] = {}
        for column, reason in reasons.items():
            withhold(record, column, reason)
            if column not in self._withheld_columns:
                self._withheld_columns.add(column)
                columns_by_reason.setdefault(reason, []).append(column)
        for reason, columns in columns_by_reason.items():
            verb = "is" if len(columns) == 1 else "are"
            self.say(f"      {', '.join(columns)} {verb} left out: {reason}")

    def _measure(self, branch: Branch, point: Point) -> dict[str, Any]:
        """Return the measures at a point, and the number of the current stage."""
        branch.load_point(point)
        return self._measurer() | {"stage": self._run.progress.stage}

    def _checked(self, record: dict[str, Any]) -> dict[str, Any]:
        """Return a record without the numbers that are withheld, unreliable or not finite."""
        columns = flattened(record).items()
        names = [k for k, v in columns if isinstance(v, float) and not math.isfinite(v)]
        record = dict(finite(record))
        reasons = dict.fromkeys(names, "it is not a finite number") | record.pop("withheld", {})
        self._withhold_columns(record, reasons | unreliable(self._discretisation, record))
        return record

    def state(self, branch: Branch, point: Point, entries: Mapping[str, Any]) -> None:
        """Record a state with its measures, stability and fields, and print its line of the log."""
        perturbed = self._modes.of_state(branch, point)
        outlook = self._modes.of_outlook(branch, point)
        stability = stability_of(branch, point, self._modes.eigenvalue_unit)
        record = self._measure(branch, point)
        record |= stability.entries | perturbed.entries | outlook.entries
        stable = record["stable"]
        if self._system.relaxes and not outlook.entries:
            record |= {"stable_relaxed": stable, "growth_rate": None}
        if has_fronts(self._model):
            record["resolved"] = True  # The `entries` say if it is not.
        record["self_intersecting"] = False  # The run ends before such a state.
        if self.folder or self._archive:
            self._fields = self._fields or NodalFields(self._system)
            fields = self._fields()
            if "inverted_cells" in entries and (inversion := inversion_of(self._state)):
                for name in ("J", "cauchy_stress"):
                    fields[name][inversion.at_nodes[: len(fields[name])]] = math.nan
            self._store_fields(fields)
        record = self._checked(record | dict(entries))
        self._withhold_columns(record, stability.withheld)
        verdict = stability.text
        if stable and not record["stable"]:
            verdict = "stability unknown"
        elif stable and branch.hidden:
            enter_verdict(
                record, point.hidden or WAITING, Solution(self._discretisation, branch.line, point)
            )
            verdict = describe_hidden_verdict(point.hidden)
        self.summary["states"].append(record)
        verdict += perturbed.text + outlook.text
        verdict += ", too early for these cells" * (record.get("resolved") is False)
        shown = "".join(
            f"  {k} {record[k]:<10.6g}"
            for k in ["energy", *self._measurer.names]
            if record[k] is not None
        )
        step = len(self.summary["states"]) - 1
        self.say(f"{step:4d}  {branch.describe(point.t):<22}{shown}  {verdict}")

    def seed(self, when: str) -> None:
        topic = "a mode grows slowly"
        self.warn(
            f"{topic}, and is seeded at {when}: when it shows depends on the stage's `seed`, as on "
            "a real body's flaws",
            topic,
        )

    def report(self) -> None:
        """Add the frequencies and error estimates to the last record, if they are asked for."""
        record, progress = self.summary["states"][-1], self._run.progress
        if (count := self.summary["inputs"].get("frequencies")) and "frequencies" not in record:
            if reason := why_no_frequencies(self._model, record):
                record["frequencies"] = [None] * count
                self._withhold_columns(record, {"frequencies": reason})
            else:
                self._vibrations = self._vibrations or Vibrations(self._discretisation, count)
                record |= self._vibration_entries(self._vibrations)
                self._withhold_columns(record, dict(record.get("withheld", {})))
        if self._estimators and "errors" not in record:
            estimate = self._estimators(self._discretisation).of_last_state(
                self._discretisation, progress.state, progress.start, record
            )
            where = f"in state {len(self.summary['states']) - 1}"
            self._enter_estimate(estimate, record, where, ["energy", *self._measurer.names])

    def _vibration_entries(self, vibrations: Vibrations) -> dict[str, Any]:
        """Find the vibrations about the last state, and return their entries for its record."""
        modes = vibrations.of(self._run.progress.state)
        entries: dict[str, Any] = {"frequencies": [mode.frequency for mode in modes]}
        if self.summary["inputs"]["azimuthal"] and not self.summary["inputs"].get("bloch"):
            entries["frequencies_azimuthal"] = [mode.azimuthal for mode in modes]
        if self.folder and modes:
            label, shapes = str(len(self.summary["states"]) - 1), vibrations.mode_shapes(modes)
            entries["vibration_file"] = self.folder.add_modes(label, shapes, "vibration")
        self.say(
            f"      angular frequencies: {', '.join(f'{mode.frequency:.6g}' for mode in modes)}"
        )
        return entries

    def _enter_estimate(
        self, estimate: Estimate, record: dict[str, Any], where: str, shown: list[str]
    ) -> None:
        """Enter an error estimate in a record, and log the errors of the columns `shown`."""
        record["errors"] = estimate.errors
        self._withhold_columns(record, estimate.withheld | record.get("withheld", {}))
        errors = record["errors"]
        listed = [f"{k} ± {'?' if errors.get(k) is None else f'{errors[k]:.1e}'}" for k in shown]
        self.say(f"      errors: {', '.join(listed)}")
        for topic, consequence in estimate.warnings:
            self.warn(f"{topic}, first {where}: {consequence}", topic)

    def _store_fields(self, fields: Arrays) -> None:
        """Store a state's fields in the folder or the archive, with the grid if that is new."""
        # A resumed run numbers its nodes anew, and a mesh that slides moves them.
        is_stored = self._has_grid and not self._state.material_map.unknowns
        grid = None if is_stored else grid_arrays(self._state)
        self._has_grid = True
        if self.folder:
            self.folder.add_state(self._model.mesh.dim, fields, grid)
        if self._archive:
            self._archive.add(self._model.mesh.comm, fields, grid)

    def _ended_last_stage(self, parameter: str, critical: Critical) -> bool:
        """Tell whether an earlier stage has recorded this critical point at its end.

        A stage that ends on a critical point may record it, and the next stage may find it again.
        """
        if not self.summary["critical_points"]:
            return False
        last, symmetry = self.summary["critical_points"][-1], symmetry_of(critical.family)
        return bool(
            last["stage"] < self._run.progress.stage
            and last["step"] == len(self.summary["states"]) - 1
            and last["parameter"] == parameter
            and (last.get("azimuthal", last["wavenumber"]) or 0) == symmetry.azimuthal
            and tuple(last.get("antisymmetric_about", ())) == symmetry.antisymmetric_about
            and math.isclose(
                last["parameters"][parameter], critical.point.t, rel_tol=SETTINGS.resolution
            )
        )

    def critical(self, branch: Branch, critical: Critical, entries: Mapping[str, Any]) -> None:
        """Record a critical point with its measures, write its modes, and log it."""
        parameter, point = branch.line.parameter, critical.point
        if critical.cell is not None or self._ended_last_stage(parameter, critical):
            return  # A mode that lives in one cell is the mesh's, and not the body's.
        mode_report = self._modes.of_critical(branch, critical)
        critical_record = CriticalRecord(
            parameter=parameter,
            value=point.t,
            kind=critical.kind,
            criticality=critical.criticality,
            multiplicity=critical.multiplicity,
            wavenumber=None,
            uncertainty=critical.uncertainty,
            step=len(self.summary["states"]),
        )
        record = dict(critical_record) | mode_report.entries | self._measure(branch, point)
        if hidden_mode := point.hidden and point.hidden.unstable:
            record["hidden_mode"] = str(hidden_mode)
        if self.folder:
            label = str(len(self.summary["critical_points"]) + 1)
            record["mode_file"] = self.folder.add_modes(
                label, self._modes.mode_shapes(branch, critical)
            )
        record = self._checked(record | dict(entries))
        self.summary["critical_points"].append(record)
        if critical.is_imperfect:
            self.warn(
                f"the {critical.kind} at {branch.describe(point.t)} is only known to within "
                f"{critical.uncertainty:.1g}: the mesh or an imperfection blurs it, or causes it"
            )
        details: list[Any] = [critical.criticality, mode_report.text]
        details.append(critical.multiplicity > 1 and f"{critical.multiplicity} modes")
        details.append(hidden_mode and f"but the body is unstable there already ({hidden_mode})")
        listed = "".join(f", {detail}" for detail in details if detail)
        self.say(f"      {critical.kind} at {branch.describe(point.t)}{listed}")
        if self._estimators:
            estimate = self._estimators(self._discretisation).of_critical(branch, critical)
            self._enter_estimate(estimate, record, f"at {branch.describe(point.t)}", ["value"])

    def jump(self, branch: Branch, start: JumpStart, end: Point) -> None:
        before, after = start.energy, self._system.energy_unit * branch.energy(end.z)
        parameter, where = branch.line.parameter, branch.describe(end.t)
        record = JumpRecord(
            parameter=parameter,
            value=end.t,
            cause=start.cause,
            energy_before=before,
            energy_after=after,
            step=len(self.summary["states"]),
        )
        self.summary["jumps"].append(self._checked(dict(record)))
        self.say(f"      jump at {where}: energy {before:.7g} to {after:.7g}")
