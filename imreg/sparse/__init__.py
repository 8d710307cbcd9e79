"""Matches without pixels: `match_features`, `match_points` and `fit_matches`."""
