"""Delimited text: points, matrices and the positions of tiles."""
