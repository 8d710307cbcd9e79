"""From correspondences to a transform, its refinement on the pixels, and the verdict. Private."""
