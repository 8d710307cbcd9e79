"""`stitch`: linking many images, solving for their places, and blending them into one picture."""
