"""Estimating demand from market shares, by least squares or GMM."""
