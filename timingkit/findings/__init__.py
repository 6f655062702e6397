"""What the reader of a result should know: the finding, and the catalogue of every kind."""
