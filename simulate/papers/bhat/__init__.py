"""Bhat (2003): randomised and scrambled Halton draws in a mixed probit."""
