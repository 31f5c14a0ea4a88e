"""The linear map from sources to channels and its adjoint: by marching, or from impulse responses."""
