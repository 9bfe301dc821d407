"""The methods, one to a file. Each chooses stages of the pipeline in `engine`."""
