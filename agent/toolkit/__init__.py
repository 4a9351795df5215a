"""What laws share, built on the interface that any law has."""
