"""Fill a frame from its neighbours in time or depth."""
