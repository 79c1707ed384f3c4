"""What a solve borrows from its process, and gives back."""
