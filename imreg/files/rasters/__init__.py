"""Images, stacks and video, with their bands and metadata."""
