"""What is done around every method: it is run for each event that it leaves out, and conditioned."""
