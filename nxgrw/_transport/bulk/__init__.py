"""The periodic bulk: of the box as it is, and of the material that it samples."""
