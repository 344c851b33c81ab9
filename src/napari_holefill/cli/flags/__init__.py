"""The shell's flags, in the groups in which commands take them."""
