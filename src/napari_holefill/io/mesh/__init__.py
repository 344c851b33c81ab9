"""The formats of meshes."""
