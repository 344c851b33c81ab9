"""Images as adaptive meshes, and back."""
