"""Throwaway servers and data loading, shared by the demo, the tests and the benchmarks."""
