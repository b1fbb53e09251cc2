"""What `maintain` does."""
