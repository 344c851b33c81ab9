"""Fill images of many bands through the few components that their spectra share."""
