"""Dynamic discrete choice: the model, its transitions, and its solution."""
