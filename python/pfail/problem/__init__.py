"""The problem as the user states it (`problem`, `outline`), and as a graph (`model`)."""
