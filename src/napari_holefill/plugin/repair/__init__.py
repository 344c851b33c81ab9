"""The work done on a layer so far: its steps, its holes, its report, and Undo."""
