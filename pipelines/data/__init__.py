"""What makes or loads the data, with its truth. The tests use it too."""
