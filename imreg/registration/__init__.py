"""The search and its results: `match`, `match_all`, `match_points` and `match_stereo`. Private."""
