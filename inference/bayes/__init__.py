"""The posterior mode, and NUTS."""
