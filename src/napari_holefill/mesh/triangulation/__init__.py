"""The triangles that span a hole."""
