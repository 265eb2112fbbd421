HAS_OPENMP: bool
has_warned: bool
