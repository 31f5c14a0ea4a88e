"""The names that users choose among, in the API and in problem files alike."""

from typing import Literal, get_args

Scheme = Literal["midpoint", "paper"]
Varies = Literal["space-time", "time", "space", "none"]
Penalty = Literal["l2", "h1", "h2", "matern", "tv", "tgv", "l1"]
Rule = Literal["auto", "discrepancy", "gcv", "lcurve"]
GradientRoute = Literal["taped", "stepwise", "hand"]
LinearMethod = Literal["auto", "direct", "iterative"]
PosteriorMethod = Literal["auto", "exact", "samples"]
TemperatureUnit = Literal["C", "K"]

VARIES = get_args(Varies)
IN_SPACE = ("space-time", "space")  # the kinds of source that vary in space
IN_TIME = ("space-time", "time")
WHEN_STEADY = {"space-time": "space", "time": "none"}  # what those become in a steady problem
PENALTIES = get_args(Penalty)
RULES = get_args(Rule)
ROUTES = get_args(GradientRoute)
LINEAR_METHODS = get_args(LinearMethod)
POSTERIOR_METHODS = get_args(PosteriorMethod)
TEMPERATURE_UNITS = get_args(TemperatureUnit)
STEADY = "steady"  # as the initial value, it asks for the steady state; as the time, for a steady problem
FROM_READINGS = "readings"  # the initial value that asks for a field through the first readings
NONSMOOTH_PENALTIES = ("tv", "tgv", "l1")
SCALED_BY_DATA = ("matern", "tgv")  # the penalties whose scales come from the readings, unless they are given
