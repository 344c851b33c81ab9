"""Find the pixels that hold no true measurement."""
