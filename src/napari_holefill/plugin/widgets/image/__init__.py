"""The widgets for images."""
