import numpy as np

def anneal(
    levels: np.ndarray, pairs: np.ndarray, start: np.ndarray, temperatures: np.ndarray, seed: int
) -> np.ndarray: ...
def lowest_paths(
    steps: list[np.ndarray], energies: list[np.ndarray], windows: np.ndarray, n_nodes: int, count: int
) -> tuple[np.ndarray, np.ndarray]: ...
