"""A drop is set on a viscoelastic gel, and its ridge grows. In µm, kPa, mN/m and seconds."""

import numpy as np

import elastocap as ec

RADIUS, THICKNESS = 200.0, 50.0
TIMES = [0, 0.1, 0.3, 1, 3, 30]


def wetted(gel: ec.NeoHookean) -> ec.Model:
    mesh = ec.layer_mesh(THICKNESS, 3 * RADIUS, refine={"at": (RADIUS, 0), "size": 0.2})
    drop = ec.Drop(20.0, on=ec.Where(y=0, x=[0, RADIUS]), name="drop")
    return ec.Model(mesh, gel, ec.Fluid(30.0, on="top"), ec.Support(on="bottom"), drop)


def draw(result: ec.Result) -> None:
    with result.figure("growth.png", "radius in µm", "height in µm") as axes:
        for time in TIMES:
            x, y = result.outline("top", result.at(time=time)).points.T
            near = np.abs(x - RADIUS) < 1.5 * THICKNESS
            axes.plot(x[near], y[near], label=f"{time} s")


if __name__ == "__main__":
    model = wetted(ec.NeoHookean(mu=1.0, nu=0.5, mu_v=9.0, tau=0.1))
    ec.solve(
        model, ec.Time(30, report=TIMES), output="out/ridge-in-time", overwrite=True, plots=draw
    )
