"""The inverse problem as a linear map from a change of the unknowns to a change of the readings."""
