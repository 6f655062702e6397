"""Finished results as text, HTML, JSON, Markdown and CSV. Nothing here estimates."""
