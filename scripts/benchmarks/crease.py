"""Take a notched layer of 20,000 unknowns into a crease and out again, and time that.

This script prints its CPU time, and then its answer as JSON.
"""

import json
import math
import time

import elastocap as ec


def main() -> None:
    tip = {"at": (0, -0.02), "size": 5e-4, "slope": 0.061}
    model = ec.Model(
        ec.layer_mesh(1.0, 2.0, 0.25, geometry="plane-strain", notch=(0.02, 0.3), refine=tip),
        ec.NeoHookean(1.0, math.inf),
        ec.Fluid(0.05, on="top"),
        [
            ec.Symmetry(on="xmin"),
            ec.Support(on="side", ux="-strain * x"),
            ec.Support(on="bottom", uy=0),
        ],
        parameters={"strain": 0.0},
        geometry="plane-strain",
    )
    stages = [ec.Ramp("strain", 0.45), ec.Ramp("strain", 0.3)]
    result = ec.solve(model, stages, quiet=True, keep_fields=False)
    folds = [point["value"] for point in result.critical_points]
    tangents = result.summary["work"]["factorisations"]
    print(f"{time.process_time():.0f} s of CPU time")
    print(json.dumps({"answer": folds, "factorisations": tangents, "unknowns": model.dofs}))


if __name__ == "__main__":
    main()
