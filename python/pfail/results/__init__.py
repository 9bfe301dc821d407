"""What methods return, and how it is stored and shown."""
