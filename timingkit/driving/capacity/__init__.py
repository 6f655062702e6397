"""Searches for the highest load that meets some requirements."""
