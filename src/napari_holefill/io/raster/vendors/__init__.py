"""The files in which light microscopes save their stacks. They are only read."""
