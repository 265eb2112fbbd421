"""What an angular sequence computes, and the default choice of it: one rule for all atoms."""

from dataclasses import dataclass

from gaussletdmrg.basis.radial import DEFAULT_R_MAX
from gaussletdmrg.drivers.system import DEFAULT_S
from gaussletdmrg.extrapolation.esve import DEFAULT_SAMPLES
from gaussletdmrg.io.runs.solved_state import SolvedState


@dataclass(frozen=True)
class Recipe:
    """The options of `AngularSequence` that decide its answer, with the defaults for a user's own sizes."""

    n_omega: tuple[int, ...]
    targets: tuple[int, ...] = ()
    s: float = DEFAULT_S
    r_max: float = DEFAULT_R_MAX
    profile: bool = False
    maxdim: tuple[int, ...] = ()  # one for each level, the last repeated; none leaves it to the sweeper
    tolerance: float | None = None
    n_samples: int = DEFAULT_SAMPLES
    kept: float = 0.9
    frozen: bool = False
    terms: int | None = None
    radial_s: tuple[float, ...] = ()  # further spacings, at which the level `radial_n_omega` is solved again
    radial_n_omega: int | None = None  # by default the first level
    scan: tuple[int, ...] = ()
    radial_mp2: bool = False  # in place of `radial_s`
    bond_correction: bool = False

    def fitted_energy(self, level: SolvedState) -> float:
        """The energy with which `level` enters the final fit."""
        return level.energy - self.bond_correction * level.bond_error


# For every sequence that is given no sizes. It is sized for four electrons on two cores.
# It has no ESVE targets, which need smoother states than its tolerance gives.
DEFAULT_RECIPE = Recipe(
    n_omega=(10, 15, 24, 36, 48),  # not 32, whose unusually regular sphere lies off the curve
    s=0.3,
    profile=True,
    maxdim=(300, 300, 300, 360),
    tolerance=1e-5,
    radial_mp2=True,
    bond_correction=True,
)


def default_recipe(Z: int, n_up: int, n_dn: int) -> Recipe:
    """`DEFAULT_RECIPE`, whatever the atom. It is kept because a release had it."""
    return DEFAULT_RECIPE


def radial_key(n_omega: int, s: float) -> str:
    """The name in a run file of a basis at another radial spacing."""
    return f"{n_omega}@{s}"
