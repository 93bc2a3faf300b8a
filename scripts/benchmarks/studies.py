"""What error estimates, fits and the checks of the whole body cost, in plain runs."""

from dataclasses import replace

from benchmarks.bench import HERE, Bench, Job, command, print_head, print_row

ESTIMATED = ["cylinder", "cylinder --onset-only", "liquid-bridge", "indentation --tension 0.1"]
CHECKED = ["cylinder", "liquid-bridge", "indentation --tension 0.1", "cube"]
FITTED = HERE.parents[1] / "examples/fit.toml"


def compare(bench: Bench) -> None:
    print_head("command", "plain s", "s", "ratio")
    for options in ESTIMATED:
        _print_row(bench, f"{options} --errors", command(options), command(f"{options} --errors"))
    plain, fit = (
        replace(job, arguments=[*job.arguments, str(FITTED)])
        for job in map(command, ("run", "fit"))
    )
    _print_row(bench, "fit examples/fit.toml", plain, replace(fit, subfolder="run"))


def whole_body(bench: Bench) -> None:
    print_head("command", "with `--no-whole-body` s", "s", "ratio")
    for options in CHECKED:
        _print_row(bench, options, command(options), replace(command(options), whole_body=True))


def _print_row(bench: Bench, name: str, plain: Job, study: Job) -> None:
    bench.once(study)  # It compiles the forms of both.
    base, own = bench.best(plain).seconds, bench.best(study).seconds
    print_row(f"`{name}`", f"{base:.1f}", f"{own:.1f}", f"{own / base:.1f}")
