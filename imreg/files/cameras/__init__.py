"""Calibrations of cameras and rigs, and their poses and time stamps."""
