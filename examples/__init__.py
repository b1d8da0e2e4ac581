"""The model files and simulated tables that the manual uses. `choicezoo examples` copies them."""
