"""A model in the continuum, made discrete. The engines for the line share this.

In the order of use: `mesh` resolves ω, and `system` is the kernel on that mesh. `cells` lays two
meshes over each other, on which `splitting` integrates a landing. `grid` places the unknowns, on
the `kinks` among other places, and `counts` says how many there are.
"""
