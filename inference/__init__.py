"""Estimation: the optimiser, standard errors, results, and a subpackage for each family of models."""
