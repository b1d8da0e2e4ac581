"""What the coefficients are: distributions, correlation, classes, coding and priors."""
