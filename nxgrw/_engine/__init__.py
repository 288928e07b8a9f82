"""Markov chains as arrays, with no physics: chains, then the proof, routes and quantities."""
