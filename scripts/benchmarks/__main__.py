"""Time whole processes side by side, check that they agree, and print Markdown tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import elastocap as ec
from elastocap.meshes import cells

HERE = Path(__file__).parent
AGREEMENT = 1e-3
RADII = ["radius_max", "radius_min"]
# By case: our command, the same mesh for the peers, and the measures that are the answer.
CASES = {
    "cylinder": (
        "cylinder --cells 20 600 --degree 1",
        lambda: ec.cylinder_mesh(30, (20, 600)),
        RADII,
    ),
    "bridge": (
        "liquid-bridge --model alpha --geometry 3d --cells 14 30 --degree 1",
        lambda: ec.cylinder_mesh(1.2, (14, 30), geometry="3d").first_order(),
        ["neck_radius"],
    ),
    "cube": ("cube --mesh-size 0.111", lambda: ec.cube_mesh(0.111), ["face_radius", "edge_radius"]),
}
EXPERIMENTS = [
    "wetting",
    "wetting --line free --radius 30 --tension 0.05 --wet-tension 0.025 --drop-tension 0.05",
    "indentation --tension 0.1",
    "indentation --shape punch --tension 2",
    "indentation --adhesion 1e-5 --depth 5e-4",
    "indentation --adhesion 1e-5 --depth 5e-4 --tension 0.0413",
]


@dataclass
class Timing:
    seconds: float
    megabytes: float
    answer: list[float]
    factorisations: int
    unknowns: int = 0


class Bench:
    def __init__(self, scratch: Path, repeats: int) -> None:
        self.scratch, self.repeats, self.agreed = scratch, repeats, True
        self.cache = scratch / "cache"

    def forget_forms(self) -> None:
        self.cache = Path(tempfile.mkdtemp(dir=self.scratch))

    def once(self, arguments: list[str], measures: list[str] | None, ranks: int = 1) -> Timing:
        """`measures` are read from our summary; without them the process prints its answer."""
        environment = os.environ | {"XDG_CACHE_HOME": str(self.cache), "ELASTOCAP_CACHE": ""}
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        with (self.scratch / "log").open("w+") as log:
            start = time.perf_counter()
            process = subprocess.Popen(
                [*launcher, sys.executable, *arguments], stdout=log, env=environment
            )
            _, status, usage = os.wait4(process.pid, 0)
            seconds, megabytes = time.perf_counter() - start, usage.ru_maxrss / 1024
            if status:
                sys.exit(f"failed: {' '.join(arguments)}")
            if measures is None:
                log.seek(0)
                return Timing(seconds, megabytes, **json.loads(log.readlines()[-1]))
        summary = ec.Result.load(self.scratch / "out").summary
        answer = [summary["states"][-1][name] for name in measures]
        return Timing(
            seconds, megabytes, answer, summary["work"]["factorisations"], summary["dofs"]
        )

    def row(
        self,
        label: str,
        arguments: list[str],
        measures: list[str] | None,
        expected: Timing | None = None,
    ) -> Timing:
        self.forget_forms()
        # NGSolve compiles nothing here, so its first run is as warm as any.
        runs = [
            self.once(arguments, measures)
            for _ in range(1 + self.repeats * ("NGSolve" not in label))
        ]
        warm = min(runs[-self.repeats :], key=lambda run: run.seconds)
        answer = ", ".join(f"{value:.6f}" for value in warm.answer)
        if expected and not np.allclose(warm.answer, expected.answer, AGREEMENT, 0):
            self.agreed, answer = False, f"{answer} DISAGREES"
        print(
            f"| {label} | {runs[0].seconds:.1f} | {warm.seconds:.1f} | {warm.megabytes:.0f} | "
            f"{warm.factorisations} | {answer} |",
            flush=True,
        )
        return warm

    def ours(self, options: str) -> list[str]:
        output = ["--no-plots", "--overwrite", "--output", str(self.scratch / "out")]
        return ["-m", "elastocap", *options.split(), *output]

    def compare(self, case: str) -> list[str]:
        options, make_mesh, measures = CASES[case]
        mesh = make_mesh()
        nodes = mesh.dolfinx.geometry.dofmaps[0]
        cell, local = np.divmod(mesh.boundary, mesh.facets_per_cell)
        facets = nodes[cell[:, None], cells.facet_corners(mesh.shape)[local]]
        points = mesh.dolfinx.geometry.x[:, : mesh.dim]
        np.savez(
            file := self.scratch / "mesh.npz",
            shape=mesh.shape,
            points=points,
            cells=nodes,
            facets=facets,
        )
        own = self.row(f"{case}: elastocap", self.ours(options), measures)
        names = ["DOLFINx", "NGSolve"] if find_spec("ngsolve") else ["DOLFINx"]
        peers = [
            self.row(
                f"{case}: {name}",
                [str(HERE / f"plain_{name.lower()}.py"), case, str(file)],
                None,
                own,
            )
            for name in names
        ]
        faster = min(peer.seconds for peer in peers)
        ratios = [f"{case}: {faster / own.seconds:.1f} times as fast as the faster peer"]
        if case == "cylinder":
            default = self.row(
                "cylinder: elastocap, default mesh", self.ours("cylinder"), RADII, own
            )
            self.row("cylinder: elastocap, `--onset-only`", self.ours("cylinder --onset-only"), [])
            gain = peers[0].seconds / default.seconds
            ratios.append(f"default cylinder: {gain:.1f} times as fast as the DOLFINx script")
        return ratios

    def experiments(self) -> None:
        print("\n| command | unknowns | warm s | MB | factorisations |\n" + "|---" * 5 + "|")
        for options in EXPERIMENTS:
            runs = [self.once(self.ours(options), []) for _ in range(1 + self.repeats)]
            warm = min(runs[1:], key=lambda run: run.seconds)
            print(
                f"| `{options}` | {warm.unknowns:,} | {warm.seconds:.1f} | {warm.megabytes:.0f} | "
                f"{warm.factorisations} |",
                flush=True,
            )

    def scale(self, runs: list[tuple[int, int]]) -> None:
        def block(across: int, ranks: int) -> Timing:
            return self.once(
                [str(HERE / "block.py"), str(across), str(self.scratch / "out")], ["sag"], ranks
            )

        block(2, 1)  # Compiles the forms.
        print(
            "\n| unknowns | ranks | s | MB, largest rank | µs per unknown | kB per unknown | sag |"
        )
        print("|---" * 7 + "|")
        answers: dict[int, list[float]] = {}
        for across, ranks in runs:
            run = block(across, ranks)
            self.agreed &= np.allclose(answers.setdefault(across, run.answer), run.answer, 1e-7, 0)
            print(
                f"| {run.unknowns:,} | {ranks} | {run.seconds:.1f} | {run.megabytes:.0f} | "
                f"{1e6 * run.seconds / run.unknowns:.0f} | "
                f"{1024 * ranks * run.megabytes / run.unknowns:.1f} | {run.answer[0]:.8f} |",
                flush=True,
            )


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parts = [*CASES, "experiments", "ranks", "million"]
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (all)")
    parser.add_argument(
        "--repeats", type=int, default=1, help="warm runs, of which the best counts"
    )
    options = parser.parse_args()
    chosen = options.parts or parts
    if not set(chosen) <= set(parts) or options.repeats < 1:
        parser.error(f"the parts are {', '.join(parts)}, and there is at least one repeat")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.repeats)
        if cases := [case for case in CASES if case in chosen]:
            if not find_spec("ngsolve"):
                print("NGSolve is left out: add it with scripts/setup benchmark\n")
            print("| run | cold s | warm s | MB | factorisations | answer |\n" + "|---" * 6 + "|")
            print("\n" + "\n".join(f"- {line}" for case in cases for line in bench.compare(case)))
        if "experiments" in chosen:
            bench.experiments()
        runs = [(32, 1)] + [(32, 2)] * ("ranks" in chosen) + [(69, 1)] * ("million" in chosen)
        if len(runs) > 1:
            bench.scale(runs)
    return 0 if bench.agreed else 1


raise SystemExit(main())
