"""Units followed over time, with a state and a choice in each period."""
