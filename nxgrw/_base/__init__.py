"""What every layer needs: errors, checks, memory, threads, progress and safe files."""
