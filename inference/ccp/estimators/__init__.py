"""The estimators of the payoffs when every state is observed."""
