"""A stiff film with surface tension on a soft substrate: its wrinkles, and how they grow."""

import math

import elastocap as ec

cell = ec.Model(
    ec.box_mesh((1, 11), (1, 11)),
    [
        ec.NeoHookean(30.0, math.inf, on=ec.Where(y=[10, 11]), name="film"),
        ec.NeoHookean(1.0, math.inf, on=ec.Where(y=[0, 10]), name="substrate"),
    ],
    ec.Fluid(1.0, on="ymax"),
    [ec.Periodic(on=["xmin", "xmax"]), ec.Roller(on="ymin")],
    geometry="plane-strain",
    degree=3,
)
stage = ec.Ramp("stretch", 0.9, at_critical="stop")
search = ec.solve(cell, stage, bloch=True, output="out/film-onset", overwrite=True)
onset = search.critical_points[0]

wave = ec.one_wavelength(cell, onset)
result = ec.solve(wave, ec.Ramp("stretch", 0.88), output="out/film-wave", overwrite=True)
