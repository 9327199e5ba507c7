"""From a case to a model, its data and the solver's problem."""
