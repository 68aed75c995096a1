"""Files that upstate writes: each whole or not at all, and results with a format version."""
