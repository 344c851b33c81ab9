"""Tools that judge or improve measured pixels, where the fills leave them alone."""
