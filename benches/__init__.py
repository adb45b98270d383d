"""The benchmarks behind docs/benchmarks/. Run them with `make bench`."""
