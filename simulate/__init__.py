"""Simulated data, choice designs and Monte Carlo studies."""
