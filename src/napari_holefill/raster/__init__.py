"""Images, elevation models and stacks of them."""
