"""Bytes to arrays and back, and atomic writes."""
