"""The map from sources to readings and its adjoint: three routes, and the convolution."""
