"""The one pipeline that every method runs on.

A `Run` holds the options. An `Integrand` says what to tally at each point, a `Sampler` runs it over
a `Design` of points in jobs, and an `Experiment` grows one or more samplers until it can stop.
"""
