"""Compiles the kernels, as lowered by treeloop's own toolchain. pyproject.toml has the rest."""

import os
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent


class BuildKernels(build_ext):
    """Generates the extension's source at build time, so that no copy of it is ever stored."""

    def build_extension(self, extension: Extension) -> None:
        sys.path[:0] = [str(ROOT / "host"), str(ROOT / "firmware_py")]
        from treeloop._lowering.cython import lower_to_cython

        source = Path(self.build_temp, "_native.pyx")
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(lower_to_cython(), encoding="utf-8")
        (translated,) = cythonize(Extension(extension.name, [str(source)]), quiet=True)
        extension.sources = translated.sources
        if self.compiler.compiler_type != "msvc":
            # A fused multiply-add would round the plant differently from the python target.
            extension.extra_compile_args = ["-g0", "-ffp-contract=off"]
            if "-O" not in os.environ.get("CFLAGS", ""):
                extension.extra_compile_args.append("-O3")
        super().build_extension(extension)


class BuildWithExamples(build_py):
    """Puts a copy of the examples in the package, for `treeloop example`."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            target = Path(self.build_lib, "treeloop", "_examples")
            leftovers = shutil.ignore_patterns("__pycache__", "*.key")
            shutil.copytree(ROOT / "examples", target, ignore=leftovers, dirs_exist_ok=True)


setup(
    # Optional: without a C compiler treeloop installs all the same, and runs the python target.
    ext_modules=[Extension("treeloop._native", [], optional=True)],
    cmdclass={"build_ext": BuildKernels, "build_py": BuildWithExamples},
)
