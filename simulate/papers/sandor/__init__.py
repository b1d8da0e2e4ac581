"""Sandor's comparison of nets, lattices and pseudo-random draws in large sums."""
