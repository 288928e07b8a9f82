"""Couplings that were not computed: finding their pairs, and drawing them from the known ones."""
