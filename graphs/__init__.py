"""The graphs that ship with pupilflow."""
