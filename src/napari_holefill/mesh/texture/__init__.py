"""Paint the patches of a textured mesh."""
