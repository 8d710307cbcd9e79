"""Points only: planar models, two-view pose, significance and uncertainty."""
