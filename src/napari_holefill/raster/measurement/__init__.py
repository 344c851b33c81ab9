"""What people measure on a filled image, with the error that the fill adds."""
