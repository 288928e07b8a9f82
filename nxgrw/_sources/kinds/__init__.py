"""One module for each kind of source, with one subclass of `Source`. They are found by listing.

All are imported to recognise an input, so each imports its reader late.
"""
