"""The distribution of any quantity of a problem."""
