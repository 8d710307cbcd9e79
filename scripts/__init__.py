"""Chores: set up and run, build and check the core, and remake data/."""
