"""The commands `spectrum` and `properties` against exact values, which should lie within two uncertainties.

Targets on two cores, as error of the gaps / time: He 10 µHa / 2 minutes; Li 25 µHa / 10 minutes; Be 50 µHa /
30 minutes; B 0.2 mHa / 1 hour; C 0.5 mHa / 2 hours. Properties: 0.2%, or 0.5% for the Fermi contact term.
"""

import argparse

from harness import EXACT, run_command

# Non-relativistic, for an infinitely heavy nucleus; None where we have no source. He: G. W. F. Drake.
# Li: Wang, Yan, Qiao and Drake. Be: J. S. Sims, J. Res. NIST 2020. C: K. Strasburger, arXiv:1903.06051, and
# for ¹D and ¹S the gaps that NIST lists, averaged over J, which include relativity.
TERMS = {
    "He": [("1S", EXACT["He"]), ("3S", -2.175229378), ("1S", -2.145974046), ("1Po", -2.123843086)],
    "Li": [("2S", EXACT["Li"]), ("2Po", -7.410156533), ("2S", -7.354098421), ("2D", -7.335523544)],
    "Be": [
        ("1S", EXACT["Be"]),
        ("3Po", None),
        ("1Po", None),
        ("3S", None),
        ("1S", -14.418240346),
        ("1D", None),
    ],
    "B": [("2Po", EXACT["B"]), ("4P", None), ("2S", None)],
    "C": [
        ("3P", EXACT["C"]),
        ("1D", EXACT["C"] + 0.046306),
        ("1S", EXACT["C"] + 0.098501),
        ("5So", -37.691751),
    ],
}
RESONANCE_LINES = {"Li": 0.7469569}
PROPERTIES = {
    "He": {"polarizability": 1.383192174, "r^2": 2.386966, "r^-1": 3.376633, "1/r12": 0.9458184}
    | {"density_at_nucleus": 3.6208586, "mass_polarization": 0.159069},
    "Li": {"polarizability": 164.11, "fermi_contact": 2.90592},
    "Be": {},
}


def compared(value: float, uncertainty: float, exact: float | None) -> str:
    text = f"{value:.8g} ± {uncertainty:.1e}"
    if exact is None or not uncertainty:
        return text
    return f"{text}, {value - exact:+.1e} from exact ({abs(value - exact) / uncertainty:.1f} uncertainties)"


def spectrum(atom: str, options: str) -> None:
    names, exact = zip(*TERMS[atom], strict=True)
    result, seconds, peak = run_command(f"spectrum {atom} --terms {' '.join(names)} {options}")
    print(f"{seconds:.0f} s, {peak:.1f} GB;", result["message"])
    for level, energy in zip(result["terms"], exact, strict=True):
        gap = compared(level["excitation"], level["excitation_uncertainty"], energy and energy - exact[0])
        print(f"  {level['term']}: {compared(level['energy'], level['uncertainty'], energy)}; gap {gap}")
    for number, line in enumerate(result["lines"]):
        known = None if number else RESONANCE_LINES.get(atom)
        length, velocity = (
            compared(line[f"oscillator_strength{form}"], line[f"uncertainty{form}"], known)
            for form in ("", "_velocity")
        )
        print(f"  f({line['lower']} - {line['upper']}): {length}; in the velocity form {velocity}")


def properties(atom: str, options: str) -> None:
    result, seconds, peak = run_command(f"properties {atom} {options}")
    print(f"{seconds:.0f} s, {peak:.1f} GB;", result["message"])
    exact = PROPERTIES.get(atom, {}) | {"virial_ratio": 2.0, "kinetic_energy": -EXACT[atom]}
    for name, found in result["properties"].items():
        print(f"  {name}: {compared(found['value'], found['uncertainty'], exact.get(name))}", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("atoms", nargs="*", default=list(TERMS), help=" ".join(TERMS))
parser.add_argument("--folder", help="keep the run files there, and resume from them")
args = parser.parse_args()

for atom in args.atoms:
    for command in [spectrum, properties][: 1 + (atom in PROPERTIES)]:
        command(atom, f"--out {args.folder}/{atom}-{command.__name__}.h5" * bool(args.folder))
