"""A Gaussian process for each output of a costly model, learnt where it matters for failure.

`gaussian_process` is the regression, and `transforms` the scales on which it is done. A `Response`
chooses among them for one output. `training` makes and keeps the real calls. `doubt` finds what the
surrogates leave undecided, and `learning` spends calls there until the probability is settled.
"""
