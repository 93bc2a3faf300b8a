"""This package runs an analysis: it plans the stages, follows them and records the states.

`solve` is the entry point. It checks the inputs (`plan`), and lets the `driver` go through the
`stages`. Within a stage, `follow` takes the steps, the `rules` accept or reject each of them, and
the `recorder` writes down those that are accepted.

To see how a step is taken, read `follow`. For how the mesh adapts to a tolerance, read
`rules.adapting`, and for how a killed run resumes, `restart`.

Some words have two meanings here:

- A path is the sequence of equilibria, but a `path` of the type `Path` is the output folder.
- A step leads from one state to the next, but the "step" of a record is the number of a state.
- A reported state is one that the user has asked for, but `reports` are the outputs of the terms.
"""
