"""From an event table to a report or a comparison, and from those to text, HTML, JSON, Markdown and CSV."""
