"""The default rule: draws placed where each respondent's integrand is, and as many as they need."""
