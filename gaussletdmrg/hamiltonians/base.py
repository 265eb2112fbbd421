"""The base class of every Hamiltonian."""

from gaussletdmrg.errors import InputError, checked_integer, checked_real


class Hamiltonian:
    def __init__(self, n_sites: int, n_up: int, n_dn: int, constant: float = 0.0) -> None:
        self.n_sites = checked_integer("n_sites", n_sites)
        self.n_up = checked_integer("n_up", n_up, minimum=0)
        self.n_dn = checked_integer("n_dn", n_dn, minimum=0)
        self.constant = checked_real("constant", constant)
        for name, count in (("n_up", self.n_up), ("n_dn", self.n_dn)):
            if count > self.n_sites:
                raise InputError(f"more electrons than orbitals: {name} = {count} in {self.n_sites} orbitals")
