"""Linear PDEs given as matrices, and their certified reduced-order model (ROM).

In reading order:

model       the full solves: state, loss and adjoint
rom         the ROM and its two error bounds
online      the residuals that the bounds need, formed on the mesh or from precomputed parts
basis       POD, the greedy method and Algorithm 3
problem     AffineProblem and build_rom, the public interface

The other files serve these: terms, factor, galerkin and residual do the linear algebra, stability
and coercivity find the constants of the bound, arguments checks input, and costs chooses methods.
K, kappa_min, a, r and p in these files are the chapters' K, kappa_min, a_i, q and lambda.
"""
