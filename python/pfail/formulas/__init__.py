"""The ways to write a formula (text, a Python function, a black box) and the system logic."""
