"""Finding a maximum, and saying how well the data determine it. Every family uses these."""
