"""The zoo: specifications, their graphs and Ops, kernels, and rules of integration."""
