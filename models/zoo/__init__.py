"""The kinds of outcome. Each is a short PyTensor function that gives one row's log-probability."""
