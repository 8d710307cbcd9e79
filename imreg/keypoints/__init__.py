"""Keypoints and their graphs: SIFT, edge patches, dots and strokes; and candidate pairs of them."""
