"""Times functions that were not decorated, by following the interpreter. Nothing in the program is replaced.

A scope says which functions are wanted. The tracer gives each code object that runs a handler, or none, and a source
tells that handler when a call starts, is suspended, is resumed and ends.
"""
