"""A seeded synthetic bank, for the demo and the benchmarks. None of its figures describes a real one."""
