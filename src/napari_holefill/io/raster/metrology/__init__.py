"""Height maps of profilers and scanning probe microscopes."""
