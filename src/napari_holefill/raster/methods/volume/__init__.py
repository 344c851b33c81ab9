"""What the splines and the default need to fill a volume."""
