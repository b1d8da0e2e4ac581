"""The same models for PyMC: priors, the two formulations, and the Ops in the Numba back end."""
