"""How far new points can be trusted, as measured on test holes."""
