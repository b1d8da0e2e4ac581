"""Compiled code. A kernel is serial and releases the GIL, so its caller decides how to share the work."""
