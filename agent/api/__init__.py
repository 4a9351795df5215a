"""What a law's author sees."""
