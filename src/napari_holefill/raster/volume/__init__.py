"""What the methods need in order to fill a volume."""
