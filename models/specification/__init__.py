"""What a model assumes: its coefficients, their distributions, and its keys in a model file."""
