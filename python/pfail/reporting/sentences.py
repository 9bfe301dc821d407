"""What the report says to explain each method, figure, table and plot."""

METHODS = {
    "estimate": "It chooses the route that suits the problem, from a short pilot run.",
    "monte_carlo": "Crude Monte Carlo draws points at random and counts those that fail. It assumes "
    "nothing about the shape of the limit state.",
    "importance": "Importance sampling searches for the regions where the structure fails, draws its "
    "points there, and weights each so that the estimate stays unbiased.",
    "conditional": "Conditional expectation integrates one variable out exactly, and averages the "
    "resulting failure probability over draws of the others.",
    "stratified": "Stratified sampling cuts the range of one variable into strata, samples each on its "
    "own, and adds up their failure probabilities.",
    "separable": "Separable Monte Carlo draws responses and capacities apart, and compares every "
    "response with every capacity.",
    "samples": "Every response is compared with every capacity, and Pf is the share of pairs in which the "
    "response reaches the capacity. No distribution is fitted, so nothing is known beyond the values seen.",
    "subset": "Subset simulation reaches failure through a series of ever smaller margins, and multiplies "
    "the probabilities of the steps.",
    "line_sampling": "Line sampling draws lines that run toward failure, finds where each crosses the "
    "limit state, and averages the failure probabilities along them.",
    "bounds": "Interval arithmetic proves parts of the space to be safe or failed, which bounds Pf; only "
    "the undecided rest is sampled.",
    "surrogate": "A Gaussian process learns the costly model from a few real calls, and is sampled in its "
    "place. The interval covers the surrogate's error as well as that of sampling.",
    "form": "FORM replaces the limit state by a plane at the design point, the most likely point of "
    "failure. It is an approximation, and has no error bar.",
    "sorm": "SORM corrects FORM for the curvature of the limit state at the design point. It is an "
    "approximation, and has no error bar.",
}
FIGURES = {
    "Pf": "The estimated probability of failure.",
    "beta": "The reliability index: Pf is the chance that a standard normal value exceeds it.",
    "std. error": "The standard deviation of the estimate itself, which more points would shrink.",
    "cov": "That standard error as a share of Pf.",
    "95% interval": "Such an interval holds the true Pf of this model in 95 runs of 100.",
    "proven bounds": "The true Pf of this model lies between these for certain.",
    "evidence": "The probability of the observations, or their density if any is a measurement.",
    "model calls": "How often the model was evaluated, and how it was run.",
    "effective points": "The number of equally weighted failures that would carry as much information.",
    "unseen probability": "What failure regions that the run never found could add to Pf.",
    "converged": "Whether the run reached its accuracy, with enough points to trust its error.",
}
ALPHA = (
    "A negative alpha marks a resistance and a positive one a load; the larger its size, the "
    "more the variable's scatter matters."
)
_TABLES = {
    "Variables by": f"{ALPHA} The design point is the most likely failure, and each derivative is "
    "the change of Pf per unit of that moment.",
    "Variables": "These quantities are uncertain, and independent unless a dependence is listed.",
    "Dependence": "These pairs of variables tend to vary together.",
    "The outside": "For each point the templates are filled in, the command is run, and each "
    "output is read by its pattern.",
    "Constants": "These quantities are taken as known.",
    "Definitions": "These quantities follow from the others.",
    "Limit states": "A limit state is reached when its margin is zero or less.",
    "System": "In this rule a name means that its limit state is reached, & is 'and', and | is 'or'.",
    "Life": "The structure has failed if it fails at any check within this life.",
    "Worst period": "This is the period in which a structure that has survived is likeliest to fail.",
    "Before and after": "The observations change what is known of these variables. The figures after "
    "them come from a sample.",
    "Observations": "All results are conditional on these having been observed.",
    "Probability of having": "Each row is the probability of having failed by that time, with "
    "its reliability index and error. The hazard is the "
    "chance, per unit of time, that a structure which has survived fails.",
    "Failure modes": "Each row is the probability of that limit state on its own.",
    "Correlation of": "Limit states with a correlation near 1 tend to be reached together.",
    "Equivalent": "A linear margin in standard normal variables z with the same Pf and "
    "direction, for use in a larger system.",
    "Variance components": "These split the estimate's error between the responses and the capacities.",
    "Strata": "Each row is a range of the stratified variable, with what it adds to Pf.",
    "Partial factors": "The last column says whether the factor multiplies or divides the "
    "characteristic value to give the design value. It divides for whatever resists failure, "
    "a stabilising weight too.",
}
SYSTEMS = {
    "series": "The structure fails when any of its limit states is reached.",
    "parallel": "The structure fails only when all of its limit states are reached.",
}
PLOTS = {
    "field": "The values of this array at the design point, which is the likeliest way to fail.",
    "convergence": "The estimate and its interval as the run went on; it should settle within "
    "the narrowing band.",
    "estimate": "The estimate, with its 95% interval if the method has one.",
    "influence": "Longer bars are the variables whose scatter matters most: resistances to the "
    "left, loads to the right.",
    "modes": "The failure probability of the system, and of each limit state on its own.",
    "strata": "The share of Pf that comes from each stratum, beside its share of the points.",
    "separable": "The accuracy that other numbers of responses and capacities would give.",
    "validation": "What the surrogate predicted before each real call, against the real value; "
    "points on the line were predicted exactly.",
    "lifetime": "The probability of having failed by each time, with its 95% interval.",
    "hazard": "The reliability index of one period, for a structure that has survived until then. With "
    "time in years and periods of length 1, it is the annual beta.",
    "study": "The failure probability of each case against the input that varies most. With a target "
    "period, it is that of the worst period.",
    "fit": "The test results against the fitted distribution; they should lie near its line.",
}
LIFETIME = "The margin is checked at each of the listed times, and what has failed stays failed."
RENEWAL = (
    " Each renewed variable is drawn afresh for every period of its length, and the margin "
    "is checked at the end of each."
)
STUDY = "Each case is the problem with the values in its row, and all cases use one seed."
STUDY_TABLE = (
    "pf is the failure probability and beta the reliability index; std_error is the error of pf, ci_low and "
    "ci_high are the ends of its 95% interval, and n_calls counts the evaluations of the model."
)
STUDY_PERIODS = (
    " Those figures are for the whole life. The verdict goes by the columns that begin with "
    "worst_period_beta, which have the beta of the worst target period."
)
TRIED = (
    "Each beta is the one that its target applies to, and a dash stands for one that was too high to "
    "matter. Designs that are not listed were not run."
)
PERIODS = "This is the beta of each period, for a structure that has survived until its start."
ON_TARGET = "That is as it should be, because the value was solved for to lie just on the target."
SAMPLES = "The inputs are two independent samples: one of responses, and one of capacities in the same unit."
SHORT_RUN = " These come from a short run of their own, and are good to about 0.05."
NO_VARIABLES = (
    "Two samples have no variables to rank. The variance components show which of "
    "them limits the accuracy."
)
ASK_FOR_INFLUENCES = " Run with --sensitivity, or sensitivity=True, to find their influence."
RECORD = (
    "The hash changes whenever a distribution, constant, formula, observation or life does. The same "
    "version and seed give the same numbers."
)


def about(title: str) -> str:
    return next((sentence for start, sentence in _TABLES.items() if title.startswith(start)), "")


BY_HAND = (
    "Each variable is at its median here, so that the formulas and their units can be checked by hand. "
    "A costly model is not run for this, and what depends on one has a dash."
)
UNITS = {
    False: " Units are only labels here; nothing is converted.",
    True: " The formulas convert the units, so each value is in the unit beside it.",
}
