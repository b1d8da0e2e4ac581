"""Appendices that anyone can rerun, as LaTeX and as one HTML page."""
