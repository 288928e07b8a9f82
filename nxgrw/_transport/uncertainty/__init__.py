"""How far the errors in the data move a result."""
