"""What is estimated before the payoffs, and how its error passes to them."""
