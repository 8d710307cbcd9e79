"""Many views at once: following a sequence. Private."""
