"""The auction algorithm for assignment."""
