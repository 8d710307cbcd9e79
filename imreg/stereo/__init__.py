"""Two views, calibrated rigs, and odometry."""
