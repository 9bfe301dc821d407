"""What test results say of a family's parameters."""
