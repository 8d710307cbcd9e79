"""One module for each source of hypotheses."""
