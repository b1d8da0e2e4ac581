"""The integral over tastes: point sets, rules, proposals and the two Ops."""
