"""Build a case's mesh, unknowns and equation, and estimate the unknowns' sensitivities."""
