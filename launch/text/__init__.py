"""Figures as words, and words on a terminal."""
