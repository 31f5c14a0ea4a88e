"""How far to trust an answer: the posterior, the error budget, diagnostics, and the placing of sensors."""
