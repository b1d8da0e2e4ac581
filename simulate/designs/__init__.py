"""Choice experiments that are efficient for a logit or a panel mixed logit."""
