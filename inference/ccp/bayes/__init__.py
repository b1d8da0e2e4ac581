"""A dynamic model's priors, its likelihood as a PyTensor Op, and its posterior."""
