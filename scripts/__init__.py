"""Chores: set up and run, and remake data/."""
