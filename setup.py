import sys

from setuptools import Extension, setup

# Optional: without a compiler the install goes on, and the Python path records instead.
fast_path = Extension("timingkit.recording._native", ["timingkit/recording/_native.c"], optional=True)
setup(ext_modules=[fast_path] if sys.platform == "linux" else [])
