"""Subclasses for the tests of overrides."""

import numpy as np

from gaussletdmrg import AtomicBasis, IDAHamiltonian, OpSum, SphereBasis


def overriding(base, name, change=lambda result: result):
    """A subclass of `base` whose method `name` returns `change` of the original's, and counts its `calls`."""

    def method(self, *arguments, **options):
        subclass.calls += 1
        return change(getattr(super(subclass, self), name)(*arguments, **options))

    if getattr(getattr(base, name), "__self__", None) is base:
        method = classmethod(method)
    subclass = type("Custom", (base,), {name: method, "calls": 0})
    return subclass


def exchange(n_sites, J=1.0):
    terms = OpSum()
    for i in range(n_sites - 1):
        terms += J, "Sz", i, "Sz", i + 1
    return terms


class ByOpSum(IDAHamiltonian):
    J = 1.0

    def opsum(self):
        return super().opsum() + exchange(self.n_sites, self.J)


class ByMPOs(IDAHamiltonian):
    J = 1.0

    def mpos(self, tolerance=0.0):
        return [*super().mpos(tolerance), exchange(self.n_sites, self.J).to_mpo(self.n_sites, hermitian=True)]


class StiffSphere(SphereBasis):
    def angular_kinetic(self, other=None):
        return 2 * super().angular_kinetic(other)


def helium(n_omega=1, kind=AtomicBasis):
    """Ten shells."""
    return kind("He", n_omega, s=1.0, r_max=2.0)


def hubbard(n_sites=4):
    return -np.eye(n_sites, k=1) - np.eye(n_sites, k=-1), 4 * np.eye(n_sites)
