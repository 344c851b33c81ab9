"""Fill an image that is larger than memory. docs/large-data.md says how."""
