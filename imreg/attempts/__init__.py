"""One module for each way to propose graphs and candidate pairs. Private."""
