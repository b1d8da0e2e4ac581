"""The default fit, which chooses its own draws."""
