"""The time-of-flight experiment on a thick and infinitely wide film, from periodic boxes."""
