"""The ladder of attempts behind `match`, `match_all` and `match_points`. Private."""
