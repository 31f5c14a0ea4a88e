"""The inverse problem, its solution, and what the solution is worth."""
