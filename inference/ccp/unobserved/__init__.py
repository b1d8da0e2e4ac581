"""The estimators for units with a permanent type that the data do not show."""
