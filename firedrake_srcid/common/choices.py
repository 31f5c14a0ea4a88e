"""The names that users choose among, in the API and in problem files alike."""

from typing import Literal, get_args

Scheme = Literal["midpoint", "paper"]
Varies = Literal["space-time", "time", "space"]
Penalty = Literal["l2", "h1", "h2", "tv", "l1"]
Rule = Literal["auto", "discrepancy", "gcv", "lcurve"]
GradientRoute = Literal["taped", "stepwise", "hand"]
LinearMethod = Literal["auto", "direct", "iterative"]
PosteriorMethod = Literal["auto", "exact", "samples"]
TemperatureUnit = Literal["C", "K"]

VARIES = get_args(Varies)
PENALTIES = get_args(Penalty)
RULES = get_args(Rule)
ROUTES = get_args(GradientRoute)
LINEAR_METHODS = get_args(LinearMethod)
POSTERIOR_METHODS = get_args(PosteriorMethod)
TEMPERATURE_UNITS = get_args(TemperatureUnit)
STEADY = "steady"  # the initial value that asks for the steady state
NONSMOOTH_PENALTIES = ("tv", "l1")
