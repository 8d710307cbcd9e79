"""The studies behind docs/benchmarks.md. Each module without an underscore prints one of its tables."""
