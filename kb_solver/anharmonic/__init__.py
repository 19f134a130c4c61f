"""The two-time equation with a self-energy that depends on P: Hartree, second Born, or your own.

Each term x_b = w_b·u is one more channel of the two-time integrator. Its collision term is

    J_b(t, t') = <V_b''> P_b(t, t') + Σ_c ∫₀^t Π^R_bc(t, s) P_c(s, t') ds
                                    + Σ_c ∫₀^t' C_bc(t, s) D^A_c(s, t') ds

where C(t, s) is a function of P(t, s) between the terms, and Π^R = −2 θ Im C.

Read the modules in this order:

1. ``method``: ``SelfEnergy``, with Hartree and second Born as two of its kind.
2. ``scattering`` and ``own``: C from P, compiled for second Born and from the user's function.
3. ``stepper``: the rounds in which C and P come to agree on a panel.
4. ``panel_terms``, ``columns`` and ``past``: the triangle, the old columns, and their integrals.
5. ``estimates`` and ``plan``: the runs that give the error, and their layout and cost.
"""
