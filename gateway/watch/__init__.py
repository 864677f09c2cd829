"""The watched folder, for files that other programs export."""
