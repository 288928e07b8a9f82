"""A material as column arrays, and the physics that gives it rates and electrodes."""
