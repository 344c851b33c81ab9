"""Fill label images by the shapes of their objects, with no number that they do not hold."""
