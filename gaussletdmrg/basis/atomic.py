"""The three-dimensional basis of an atom: a sphere of angular gausslets on each radial gausslet."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from gaussletdmrg.basis.arrays import checked_array, read_only
from gaussletdmrg.basis.assembly import assemble, require_same_functions, shells_by_sphere, slices_of
from gaussletdmrg.basis.custom_spheres import accepts, between, in_site_order
from gaussletdmrg.basis.injection import DEFAULT_BETA
from gaussletdmrg.basis.point_sets import checked_size, shipped_sets
from gaussletdmrg.basis.radial import DEFAULT_R_MAX, RadialBasis
from gaussletdmrg.basis.repulsion import Repulsion
from gaussletdmrg.basis.sphere import SphereBasis, checked_axis
from gaussletdmrg.basis.stored_form import basis_arrays, rebuilt_basis
from gaussletdmrg.errors import InputError, ResourceError, checked_integer, checked_positive
from gaussletdmrg.machine import require_memory, serial_blas
from gaussletdmrg.overrides import compat, overridden, override_error

MAX_SITES = 20_000

Shell = int | SphereBasis
ShellSizes = Shell | Iterable[Shell] | Callable[[float], Shell]


class AtomicBasis:
    """Orthonormal functions χ_a(r)/r · φ_μ(Ω) around one nucleus, in which the repulsion has two indices.

    Sites run from the innermost shell outwards, and in Fiedler order within a shell. Matrices are made
    when asked for, in Hartree atomic units, and are not kept.

    Parameters
    ----------
    Z : float or str
        Nuclear charge (at most 118), or an element symbol. 0 means no nucleus, and needs `length`.
    n_omega : int, sequence or callable
        Angular functions on a shell (at most 400): one number, one for each shell, or a function of the
        shell's radius in bohr. A `SphereBasis` may stand for any of the numbers.
    s, r_max, gausslet
        Radial spacing, radial extent (bohr) and gausslet, as in `RadialBasis`.
    wall, length : float, optional
        The radius of a hard wall, which takes the place of `r_max`, and the scale of the radial map (bohr),
        as in `RadialBasis`.
    beta : float
        As in `SphereBasis`, for the shells that are given by a number.

    Attributes
    ----------
    radial : RadialBasis
    spheres : tuple of SphereBasis
        One for each shell, with its functions and points in site order.
    n_sites, n_shells : int
        At most 20,000 sites are supported.
    shell_sizes : tuple of int
    shell_slices : list of slice
        The sites of each shell.
    site_radii : ndarray
        The centre of each site's shell (bohr).

    Examples
    --------
    >>> basis = AtomicBasis("Be", n_omega=10)
    >>> basis.n_shells, basis.n_sites
    (41, 410)
    >>> print(np.linalg.eigvalsh(basis.one_body())[:5].round(5))
    [-8. -2. -2. -2. -2.]
    """

    def __init__(
        self,
        Z: float | str,
        n_omega: ShellSizes,
        s: float = 0.2,
        r_max: float = DEFAULT_R_MAX,
        *,
        wall: float | None = None,
        length: float | None = None,
        beta: float = DEFAULT_BETA,
        gausslet: ArrayLike | None = None,
    ) -> None:
        self.radial = RadialBasis(Z, s, r_max, wall=wall, length=length, gausslet=gausslet)
        self.Z, self.s, self.r_max = self.radial.Z, self.radial.s, self.radial.r_max
        self.wall, self.length = self.radial.wall, self.radial.length
        self._beta = checked_positive("beta", beta)
        self._shells = _one_per_shell(n_omega, self.radial)
        if self._beta != DEFAULT_BETA and not any(
            isinstance(shell, int) or shell.beta == self._beta for shell in self._shells
        ):
            raise InputError("beta cannot act, since every shell is a SphereBasis with a beta of its own")
        self.shell_sizes = tuple(shell if isinstance(shell, int) else shell.n for shell in self._shells)
        self.n_shells, self.n_sites = self.radial.n, sum(self.shell_sizes)
        if self.n_sites > MAX_SITES:
            raise ResourceError(f"the basis has {self.n_sites} sites, but at most {MAX_SITES} are supported")
        require_memory(2 * 8 * self.n_sites**2, f"a Hamiltonian of {self.n_sites} sites")
        self.shell_slices = slices_of(self.shell_sizes)
        self.site_radii = read_only(np.repeat(self.radial.centers, self.shell_sizes))
        if self._beta != DEFAULT_BETA and set(self.shell_sizes) <= shipped_sets().keys():
            _ = self.spheres  # a bad beta is refused now, unless that means optimising points

    def __repr__(self) -> str:
        smallest, largest = min(self.shell_sizes), max(self.shell_sizes)
        sizes = f"{largest}" if smallest == largest else f"{smallest}…{largest}"
        return (
            f"<AtomicBasis Z={self.Z}, n_omega={sizes}, {self.radial._describe_grid()}: {self.n_sites} sites>"
        )

    @cached_property
    def spheres(self) -> tuple[SphereBasis, ...]:
        """The sphere of each shell, in site order."""
        ordered = {
            shell: in_site_order(SphereBasis(shell, beta=self._beta) if isinstance(shell, int) else shell)
            for shell in set(self._shells)
        }
        return tuple(ordered[shell] for shell in self._shells)

    def one_body(self) -> np.ndarray:
        """The matrix h (Ha): kinetic energy and attraction to the nucleus, without approximation."""
        compat.refuse_if_lost(self, "one_body")
        if overridden(self, "kinetic", "radial_potential"):
            return self.kinetic() + self.radial_potential(lambda r: -self.Z / r)
        return self._kinetic_plus(self.radial.potential(lambda r: -self.Z / r))

    def kinetic(self) -> np.ndarray:
        """The matrix of -½∇² (Ha)."""
        compat.refuse_if_lost(self, "kinetic")
        return self._kinetic_plus(0.0)

    def interaction(self, v: Repulsion | None = None) -> np.ndarray:
        """The matrix V (Ha): the repulsion in the integral diagonal approximation.

        It is Coulomb's, or else `v`: a smooth function of an array of distances r12 (bohr), which may diverge
        as 1/r12, such as ``lambda r: np.exp(-0.1 * r) / r``.
        """
        compat.refuse_if_lost(self, "interaction")
        l_max = max(sphere.l_max for sphere in self.spheres)
        if v is not None and not accepts(self.radial.multipoles, (l_max, v), {}):
            raise override_error(self.radial, "multipoles", "interaction(v)", "it must take the argument v")
        radial = self.radial.multipoles(l_max) if v is None else self.radial.multipoles(l_max, v)
        return self._assemble(radial, partial(between, "multipoles"))

    def radial_potential(self, f: Callable[[np.ndarray], ArrayLike]) -> np.ndarray:
        """The Galerkin matrix of `f`, a smooth function of r (bohr) such as ``lambda r: r**2 / 8``."""
        compat.refuse_if_lost(self, "radial_potential")
        return self._assemble(self.radial.potential(f)[None], lambda *pair: between("overlap", *pair)[None])

    def position(self, axis: int | str) -> np.ndarray:
        """The Galerkin matrix of a coordinate (bohr); `axis` is "x", "y", "z", or 0, 1, 2."""
        compat.refuse_if_lost(self, "position")
        index = checked_axis(axis)
        radius = self.radial.potential(lambda r: r)
        return self._assemble(radius[None], lambda a, b: between("direction", a, b, index)[None])

    def gradient(self, axis: int | str) -> np.ndarray:
        """The antisymmetric Galerkin matrix of ∂/∂x, ∂/∂y or ∂/∂z (1/bohr); the momentum is -i times it."""
        compat.refuse_if_lost(self, "gradient")
        index = checked_axis(axis)
        require_same_functions(self.radial, self.spheres, ["derivative"], ["gradient"])

        def angular(a: SphereBasis, b: SphereBasis) -> np.ndarray:
            return np.array([between("direction", a, b, index), between("gradient", a, b, index, sign=-1)])

        radial = np.array([self.radial.derivative(), self.radial.potential(lambda r: 1 / r)])
        return assemble(self.spheres, radial, angular, sign=-1)

    def angular_momentum(self, axis: int | str) -> np.ndarray:
        """The antisymmetric Galerkin matrix of a component of r × ∇; the angular momentum is -i times it."""
        compat.refuse_if_lost(self, "angular_momentum")
        return self._within_shells("angular_momentum", checked_axis(axis))

    def parity(self) -> np.ndarray:
        """The Galerkin matrix of the inversion r → -r."""
        compat.refuse_if_lost(self, "parity")
        return self._within_shells("parity")

    def contact(self) -> np.ndarray:
        """The matrix M of δ³(r) (1/bohr³), so that Σ γ_ij M_ij is the density at the nucleus."""
        compat.refuse_if_lost(self, "contact")
        require_same_functions(self.radial, self.spheres, ["contact"], ["contact"])
        return assemble(
            self.spheres, self.radial.contact()[None], lambda a, b: between("contact", a, b)[None]
        )

    def angular_kinetic(self, shell: int) -> np.ndarray:
        """The matrix of L² on one shell, with eigenvalues near l(l + 1)."""
        compat.refuse_if_lost(self, "angular_kinetic")
        return self.spheres[self._checked_shell(shell)].angular_kinetic()

    def shell_overlap(self, other: "AtomicBasis", shell: int) -> np.ndarray:
        """The overlap of this basis's sites on `shell` (rows) with those of `other` (columns)."""
        for basis in (self, other):
            compat.refuse_if_lost(basis, "shell_overlap")
        if not self.radial.same_as(other.radial):
            raise InputError(
                f"the two bases have different radial functions: {self.radial} and {other.radial}"
            )
        shell = self._checked_shell(shell)
        return between("overlap", self.spheres[shell], other.spheres[shell])

    def radial_density(self, density_matrix: ArrayLike, r: ArrayLike) -> np.ndarray:
        """Electrons per bohr at the radii `r`, from a one-particle density matrix over the sites.

        This is r² ∫ n(r, Ω) dΩ, so its integral over r is the trace of `density_matrix`.
        """
        compat.refuse_if_lost(self, "radial_density")
        gamma = checked_array("the density matrix", density_matrix)
        if gamma.shape != (self.n_sites, self.n_sites):
            raise InputError(f"the density matrix must be {self.n_sites} x {self.n_sites}, not {gamma.shape}")
        chi = self.radial.values(r)
        groups = shells_by_sphere(self.spheres)
        traced = np.empty((self.n_shells, self.n_shells))
        for left, rows in groups.items():
            for right, columns in groups.items():
                overlap = between("overlap", left, right)
                for a in rows:
                    band = gamma[self.shell_slices[a]]
                    traced[a, columns] = [np.sum(band[:, self.shell_slices[b]] * overlap) for b in columns]
        return np.sum((chi @ traced) * chi, axis=-1)

    def to_arrays(self) -> dict[str, Any]:
        """Plain numbers and arrays from which `from_arrays` rebuilds this basis, site order included.

        They hold no code. If overrides change a matrix, the plain basis rebuilt from them refuses to make it.
        """
        arrays = basis_arrays(self.radial, self.spheres)
        return arrays | compat.lost_arrays(self, arrays)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Rebuild the basis that `to_arrays` described, without optimising or reordering anything."""
        try:
            basis, spheres = rebuilt_basis(cls, arrays)
            basis.spheres = spheres
            compat.restore_losses(basis, arrays)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"the saved basis is incomplete or damaged ({error!r})") from error
        return basis

    def _checked_shell(self, shell: int) -> int:
        if checked_integer("shell", shell, -self.n_shells) >= self.n_shells:
            raise InputError(f"shell must be below {self.n_shells}, not {shell}")
        return shell

    def _kinetic_plus(self, potential: np.ndarray | float) -> np.ndarray:
        for shell, sphere in enumerate(self.spheres if overridden(self, "angular_kinetic") else ()):
            if not np.allclose(self.angular_kinetic(shell), sphere.angular_kinetic(), 1e-10, 1e-10):
                raise override_error(self, "angular_kinetic", "kinetic", "override that of SphereBasis")
        radial = np.array([self.radial.kinetic() + potential, self.radial.potential(lambda r: 0.5 / r**2)])
        return self._assemble(
            radial, lambda *pair: np.array([between("overlap", *pair), between("angular_kinetic", *pair)])
        )

    def _assemble(
        self, radial: np.ndarray, angular: Callable[[SphereBasis, SphereBasis], np.ndarray]
    ) -> np.ndarray:
        require_same_functions(self.radial, self.spheres)
        return assemble(self.spheres, radial, angular)

    @serial_blas()
    def _within_shells(self, name: str, *arguments: int) -> np.ndarray:
        """The matrix of an operator on the angles alone, from the spheres' method `name`."""
        require_same_functions(self.radial, self.spheres, of_spheres=[name])
        blocks = {sphere: getattr(sphere, name)(*arguments) for sphere in set(self.spheres)}
        return scipy.linalg.block_diag(*(blocks[sphere] for sphere in self.spheres))


def _one_per_shell(n_omega: ShellSizes, radial: RadialBasis) -> list[Shell]:
    shells: list[object]
    if callable(n_omega):
        shells = [n_omega(float(r)) for r in radial.centers]
    elif (
        isinstance(n_omega, Iterable)
        and not isinstance(n_omega, str)
        and getattr(n_omega, "shape", None) != ()
    ):
        shells = list(n_omega)
        if len(shells) != radial.n:
            raise InputError(f"n_omega has {len(shells)} entries, but {radial} has {radial.n} shells")
    else:
        shells = [n_omega] * radial.n
    # np.where and its kin return arrays of no dimensions when given one radius.
    shells = [shell[()] if isinstance(shell, np.ndarray) else shell for shell in shells]
    return [shell if isinstance(shell, SphereBasis) else checked_size("n_omega", shell) for shell in shells]
