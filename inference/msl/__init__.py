"""Maximum simulated likelihood for mixed logit and probit."""
