"""The bases of a run whose user chooses them: all that fixes them but the angular size."""

from dataclasses import dataclass
from typing import Self

from gaussletdmrg.basis import AtomicBasis, ShellProfile
from gaussletdmrg.drivers.system import DEFAULT_S, System
from gaussletdmrg.errors import InputError, checked_integer, checked_positive, checked_switch


@dataclass(frozen=True)
class Grid:
    """A radial spacing and extent, and whether `ShellProfile` thins the shells."""

    s: float
    r_max: float
    profile: bool

    @classmethod
    def checked(
        cls, system: System, s: float | None = None, r_max: float | None = None, profile: bool | None = None
    ) -> Self:
        """The grid that a user asks for, in which None stands for the default of `system`."""
        if r_max is not None and system.wall is not None:
            raise InputError(f"r_max cannot act: the basis ends at the wall, at {system.wall:g} bohr")
        if checked_switch("profile", profile) and not system.Z:
            raise InputError(f"profile is made for a nucleus, and the system {system} has none")
        return cls(
            checked_positive("s", DEFAULT_S if s is None else s),
            checked_positive("r_max", system.default_r_max if r_max is None else r_max),
            bool(profile),
        )

    def basis(self, system: System, n_omega: int) -> AtomicBasis:
        """The basis with at most `n_omega` functions on a shell. Its matrices are not made yet."""
        n_omega = checked_integer("n_omega", n_omega)
        return system.basis(ShellProfile(system.Z, n_omega) if self.profile else n_omega, self.s, self.r_max)
