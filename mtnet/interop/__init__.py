"""Other tools' filters, computed by our bank."""
