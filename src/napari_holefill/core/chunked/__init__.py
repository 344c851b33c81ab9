"""Arrays that are worked on part by part: lazy arrays, streams and tilings."""
