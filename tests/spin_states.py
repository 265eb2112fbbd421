"""Random states in multiplets."""

import numpy as np

from gaussletdmrg.dmrg.space import Space
from gaussletdmrg.tensors import QN


def multiplet_member(n_sites, n_up, n_dn, multiplicity, linkdim=24, seed=0):
    space = Space(n_sites, QN(n_up, n_dn), multiplicity)
    return space.public(space.random_state(linkdim, np.random.default_rng(seed)))
