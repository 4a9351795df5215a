"""Sockets, key files and pipes."""
