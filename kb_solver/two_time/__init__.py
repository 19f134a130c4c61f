"""The two-time integrator: the Kadanoff–Baym equation of the center, stepped on the plane (t, t').

With φ = (u, p) and P_ab(t, t') = <φ_b(t') φ_a(t)>, the equation for t ≥ t' is

    ∂_t P(t, t') = [[0, 1], [−K, 0]] P(t, t') − [0; I(t, t')]

    I(t, t') = ∫₀^t Π^R(t − s) P_u(s, t') ds + ∫₀^t' C(t − s) D^A_u(s, t') ds
               the memory term                 the source term

========  ======================================================================================
K         the center's mass-weighted force constants, N × N; a drive is added to it
V         the contact vectors, N × r; each of the r columns is a *channel*, scaled by its switch
Π^R, C    the leads' retarded self-energy and noise. Each is V k(t) Vᵀ, with k = Σ_z residue e^{zt}
F, S      the real arrays that are stepped, with P = F − iS/2; D^R = θ(t − t') S
row       P(t, ·) at one t
column    P(·, t') at one t'. The equation moves each column in t by itself
panel     a stretch T ≤ t ≤ T + H, on which I is a polynomial through 12 Gauss *nodes*
========  ======================================================================================

Read the modules in this order:

1. ``variants`` and ``collisions``: Full and its approximations, as choices of the two terms.
2. ``stepper``: one pass. On each panel it steps the old columns, solves the triangle at the
   diagonal, and adds the triangle's columns to the old ones.
3. ``history``: the old columns, whose sums make the cost linear in time.
4. ``triangle``: the iteration at the diagonal. ``triangle_kernels`` has its loops.
5. ``panel``, ``free_motion``, ``weights`` and ``operators``: the matrices that those two apply.
6. ``sampling`` and ``plane``: ρ, the leads' forces and P(t, t') at the user's times.
7. ``driver``, ``mesh`` and ``passes``: finer passes until two agree.

A run goes ``Variant.stepped`` → ``integrate`` → ``Problem.run`` → ``Stepper.panels`` →
``Triangle.solve``. ``kb_solver.anharmonic`` adds a self-energy to the same stepper.

``effective_response`` serves WB-1, ``correlations`` a coupled start, and ``checkpoint`` a long run.
"""
