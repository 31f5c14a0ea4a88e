"""Choosing from the data: the kind of penalty, the scales of the Matérn prior, and the weight."""
