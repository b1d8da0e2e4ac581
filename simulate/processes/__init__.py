"""Data-generating processes: for each family of models, data sets of any size at a known truth."""
