"""An image as the algorithms see it: intensity, masks, resampling and warping."""
