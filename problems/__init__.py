"""The paper's benchmarks. Each module has `run`, and is a template for a problem of your own."""
