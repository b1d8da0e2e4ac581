"""The transitions in a panel: checked where they are given, and estimated where they are not."""
