"""A surrogate for each output of a costly model, learnt where it matters for failure.

`gaussian_process` is the regression, `transforms` has the scales on which it is done, and `fits` chooses
among them. `classifier` learns borders. A `Response` puts those together for one output. `snapshots`
makes the real calls, `stored` finds earlier ones, and `training` keeps them. `doubt` finds what the
surrogates leave undecided, and `learning` spends calls there until the probability is settled.
"""
