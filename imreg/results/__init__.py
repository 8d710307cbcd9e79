"""A `Registration`: its alignment, warping by it, and its record as plain data and as a file."""
