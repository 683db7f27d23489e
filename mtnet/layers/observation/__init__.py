"""What lies between a cascade's rates and the recorded responses."""
