"""How far to trust a fill: test holes, and the calibration on them."""
