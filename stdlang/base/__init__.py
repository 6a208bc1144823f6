"""What every stage shares: errors, files, limits and the disk cache."""
