"""A terrain model: the ground of a survey as a grid without gaps."""
