"""What the certificates of all families share."""
