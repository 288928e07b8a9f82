"""What carriers do in a periodic cell, in the long run."""
