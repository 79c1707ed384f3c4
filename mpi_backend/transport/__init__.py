"""The transport auction, and the restricted master that finishes it and assignment."""
