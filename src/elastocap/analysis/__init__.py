"""This package runs an analysis: it plans the stages, follows them and records the states.

`solve` is the entry point. It checks the inputs (`plan`), and lets the `driver` go through the
`stages`. Within a stage, `follow` takes the steps, the `rules` accept or reject each of them, and
the `recorder` writes down those that are accepted.
"""
