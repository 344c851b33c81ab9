"""The widgets that find defects, denoise, measure quality, and mesh an image."""
