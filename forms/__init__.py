"""UFL only: kinematics, bulk energies, surface energies and loads."""
