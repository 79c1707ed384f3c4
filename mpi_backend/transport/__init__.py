"""The transport auction, and the exact finish that assignment shares."""
