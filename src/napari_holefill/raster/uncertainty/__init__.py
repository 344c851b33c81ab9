"""How far to trust a fill: a model of its error, and the calibration of that model."""
