"""Stereo sequences on disk, in KITTI's layouts and others: odometry over them, and its evaluation."""
