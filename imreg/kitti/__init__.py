"""Evaluation on KITTI: layouts, motion, measures and the USAC baseline. Private."""
