"""Matrices, KKT systems and subproblem solvers. Nothing here knows of nonlinear programs."""
