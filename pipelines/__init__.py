"""The measurements behind docs/benchmarks.md: `studies` and `scoreboard`, on `data` and beside `peers`."""
