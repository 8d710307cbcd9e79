"""Bytes to arrays and back: images, tables, atomic writes. Private."""
