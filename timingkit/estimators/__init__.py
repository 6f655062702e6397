"""Arrays in, results out. Nothing here knows of collectors or files."""
