"""Frames and packets: bytes in, values out."""
