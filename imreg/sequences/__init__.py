"""Aligning, smoothing and combining the frames of a sequence, and the journal of `imreg align`."""
