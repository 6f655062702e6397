"""Where the time of nested calls goes: over all of them in the tree, and for the slowest in an operation's tail."""
