"""The parts that all widgets share, and the widgets for any kind of file."""
