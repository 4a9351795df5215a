"""A run from outside, while it flies: injecting faults, and the live page."""
