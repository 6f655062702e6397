import glob
import runpy

from setuptools import Extension, setup

LAYOUTS = ["timingkit/model/record.py", "timingkit/storage/layout.py"]
C_TYPES = {"d": "double", "f": "float", "I": "uint32_t", "i": "int32_t"}
CONSTANTS = (
    "NO_USER",
    "LARGEST_CALL_NUMBER",
    "LINK_BITS",
    "CODE_MASK",
    "EVENT",
    "ALIVE_AT",
    "SUPERSEDED_AT",
    "CLOSED_AT",
    "CHECK_EVERY",
)

layout = runpy.run_path(LAYOUTS[0]) | runpy.run_path(LAYOUTS[1])
fields = " ".join(f"{C_TYPES[kind]} {name};" for name, kind in layout["FIELDS"].items())
fast_path = Extension(
    "timingkit.recording._native",
    ["timingkit/recording/native/module.c"],
    define_macros=[("RECORD_FIELDS", fields), *((name, f"({layout[name]})") for name in CONSTANTS)],
    depends=[*LAYOUTS, *sorted(glob.glob("timingkit/recording/native/*.h"))],
    optional=True,  # without a compiler the install goes on, and the Python path records instead
)
is_unsupported = runpy.run_path("timingkit/recording/platforms.py")["why_not_c"]()
setup(ext_modules=[] if is_unsupported else [fast_path])
