"""A mesh's open edges, and the holes that they make."""
