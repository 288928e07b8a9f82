"""The infinite material that a box is a sample of. These are estimates, and never proofs."""
