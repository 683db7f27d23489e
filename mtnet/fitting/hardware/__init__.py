"""What a fit runs on: its devices, its processes and its threads."""
