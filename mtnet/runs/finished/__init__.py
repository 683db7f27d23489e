"""What is done with a finished run: reopening it, refitting it, and comparing it with others."""
