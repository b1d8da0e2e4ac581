"""Published studies, each rerun by `choicezoo replicate`."""
