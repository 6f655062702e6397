import runpy
import sys

from setuptools import Extension, setup

LAYOUT = "timingkit/model/record.py"
C_TYPES = {"d": "double", "I": "uint32_t", "i": "int32_t"}

record = runpy.run_path(LAYOUT)
fields = " ".join(f"{C_TYPES[kind]} {name};" for name, kind in record["FIELDS"].items())
fast_path = Extension(
    "timingkit.recording._native",
    ["timingkit/recording/_native.c"],
    define_macros=[("RECORD_FIELDS", fields), ("NO_USER", f"({record['NO_USER']})")],
    depends=[LAYOUT],
    optional=True,  # without a compiler the install goes on, and the Python path records instead
)
setup(ext_modules=[fast_path] if sys.platform == "linux" else [])
