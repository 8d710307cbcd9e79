"""`match` and `match_all`: the loop that proposes, refines, measures and decides."""
