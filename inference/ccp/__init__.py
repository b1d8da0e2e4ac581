"""Estimating dynamic models: by conditional choice probabilities (CCPs), or by solving them in full."""
