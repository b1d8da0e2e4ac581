"""Random-coefficient logit demand for market shares: the model, its shares and their inversion."""
