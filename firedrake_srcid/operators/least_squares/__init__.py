"""The linear least-squares problem G x ≈ d, in the forms that the optimisers and the posterior need."""
