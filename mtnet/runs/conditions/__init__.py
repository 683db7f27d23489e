"""What a run does about the conditions of a real experiment."""
