"""The forward operator F of a weak form, with its derivative and adjoint."""
