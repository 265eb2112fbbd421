"""Builds the Cython kernels, with OpenMP where the compiler has it (GAUSSLETDMRG_OPENMP=0 turns it off)."""

import os
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = "gaussletdmrg/_kernels"
HEADERS = [path.as_posix() for path in Path(KERNELS).glob("*.h")]
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        openmp = self.openmp_flags("/openmp" if msvc else "-fopenmp")
        for extension in self.extensions:
            extension.extra_compile_args += openmp + ([] if msvc else ["-O3", "-g0"])
            extension.extra_link_args += [] if msvc else openmp
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def openmp_flags(self, flag: str) -> list[str]:
        if os.environ.get("GAUSSLETDMRG_OPENMP") == "0":
            return []
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=[flag])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=[flag])
            except (CompileError, LinkError):
                self.warn("this compiler has no OpenMP; the kernels will use one core")
                return []
        return [flag]


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            Extension(f"gaussletdmrg._kernels.{source.stem}", [source.as_posix()], [KERNELS], depends=HEADERS)
            for source in sorted(Path(KERNELS).glob("*.pyx"))
        ],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
)
