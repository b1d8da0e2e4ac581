"""The likelihood of individual choices, as a PyTensor graph."""
