"""The forward problem: Crank–Nicolson time stepping, Newton's method, the steady state and the reduced model."""
