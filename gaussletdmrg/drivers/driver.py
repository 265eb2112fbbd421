"""What every driver does around its own calculation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from gaussletdmrg.dmrg.parallel.collective import CollectiveCall
from gaussletdmrg.drivers.executors import checked_executor
from gaussletdmrg.drivers.progress import Progress
from gaussletdmrg.drivers.sweep_options import SweepOptions
from gaussletdmrg.drivers.work import Work
from gaussletdmrg.errors import ConvergenceWarning, warn_caller
from gaussletdmrg.io.atomic_write import PathLike, checked_path
from gaussletdmrg.io.runs.run_file import RunFile
from gaussletdmrg.io.signals import signals_end
from gaussletdmrg.machine import blas_on_free_cores

Result = TypeVar("Result")


class Driver(ABC, Generic[Result]):
    """A whole calculation, which resumes from a run file and may be shared by MPI ranks.

    A subclass names its `_file_kind`. Its constructor is `@collective`, takes `comm`, checks its arguments
    and calls `_prepare`. Its `_solve` runs on the leading rank alone, and begins with `require_system`.
    """

    _file_kind: ClassVar[str]
    _collective_call: CollectiveCall

    def _prepare(
        self, options: SweepOptions, file: PathLike | None, progress: bool, executor: Any = None
    ) -> None:
        """Keep the arguments that all drivers have. `_options` gets the ranks, and their observers."""
        self._options = options.with_crew(self._collective_call)
        self._path = None if file is None else checked_path(file)
        self._progress, self._executor = Progress(progress), checked_executor(executor)

    @blas_on_free_cores
    def run(self) -> Result:
        """Do the calculation, or as much of it as the run file lacks, and return its result."""
        with signals_end(self._collective_call.rank_group):
            return self._collective_call.together(self._result)

    def _result(self) -> Result:
        with RunFile(self._path, self._file_kind) as file:
            result = self._solve(Work(file, self._options, self._progress, self._executor))
        self._warn(result)
        return result

    @abstractmethod
    def _solve(self, work: Work) -> Result:
        """Refuse the file of another calculation, do what it lacks, and commit the result."""

    def _warn(self, result: Any) -> None:
        """Warn of what is wrong with `result`: by default, of each sentence in its `failures`."""
        for message in result.failures:
            warn_caller(message, ConvergenceWarning)
