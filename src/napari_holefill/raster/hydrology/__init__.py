"""Water on filled terrain: rivers that flow, and lakes that are level."""
