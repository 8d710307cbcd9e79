"""The methods that imreg is compared with. `gms`, `steadier` and `stitchers` are scripts for another environment."""
