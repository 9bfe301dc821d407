"""Where and how work is done: calls to outside models, executors, checkpoints and progress."""
