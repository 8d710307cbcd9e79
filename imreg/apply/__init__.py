"""Loading a saved result or mosaic, and moving other images, points and regions by it."""
