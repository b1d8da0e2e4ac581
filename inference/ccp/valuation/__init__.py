"""The value of each choice in the sample's cells: by solving the model, or from choice probabilities."""
