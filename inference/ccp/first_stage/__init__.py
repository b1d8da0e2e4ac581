"""The choice probabilities that are estimated before the payoffs."""
