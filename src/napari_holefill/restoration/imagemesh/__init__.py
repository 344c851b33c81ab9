"""Images as adaptive triangle meshes."""
