"""Whether a transform is real, and whether it shows the same thing."""
