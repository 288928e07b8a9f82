"""The photocurrent through a thick, infinitely wide film of the material."""
