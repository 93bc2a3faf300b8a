"""What every folder may use: errors, checks of values, MPI helpers, signals and text files."""
