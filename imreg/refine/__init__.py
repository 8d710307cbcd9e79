"""Improving a transform on the pixels."""
