"""From pixels to keypoints and candidate pairs. Private."""
