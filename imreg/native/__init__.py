"""The compiled core: the inner loops in C, each beside a wrapper that checks its shapes. See docs/core.md."""
