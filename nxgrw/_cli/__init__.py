"""The nxgrw command."""
