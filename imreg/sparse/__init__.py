"""Matches without pixels: `match_features` and `match_points`."""
