"""Which craft are near which, and the obstacles' shapes and paths."""
