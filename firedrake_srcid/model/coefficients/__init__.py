"""Coefficients that depend on the time, the temperature, logged series and parameters, and their derivatives."""
