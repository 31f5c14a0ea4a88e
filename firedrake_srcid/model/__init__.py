"""The heat equation as UFL forms, with its geometry and its coefficients."""
