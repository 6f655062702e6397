"""Each result becomes one document, and each format writes any document. Nothing here estimates."""
