"""Users' files, turned into problems, graphs and settings."""
