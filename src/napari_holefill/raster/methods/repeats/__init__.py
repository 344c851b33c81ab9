"""Fill a hole from what the frame shows elsewhere."""
