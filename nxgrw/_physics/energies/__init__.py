"""Site energies: their statistics, and drawing new ones."""
