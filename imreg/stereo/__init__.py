"""Relative pose of two cameras, and its evaluation on KITTI. Private."""
