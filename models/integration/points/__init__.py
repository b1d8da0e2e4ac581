"""Point sets on the unit cube, and the Op that turns them into normal draws."""
