"""An image as the algorithms see it: tone, masks, resampling and warping. Private."""
