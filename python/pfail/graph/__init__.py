"""Expression graphs: how they are built (`nodes`), read, and compiled for the core (`program`)."""
