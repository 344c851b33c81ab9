"""From the arguments of a fill to the pixels that it is to fill."""
