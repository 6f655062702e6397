"""From the steps of a test to the highest load that meets some requirements."""
