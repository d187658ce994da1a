"""A model in the continuum, made discrete. The engines for the line share this.

In the order of use: `weights` asks the model for ω, `marks` says where that is not smooth, `mesh`
resolves it, and `system` is the kernel on that mesh. `cells` lays two meshes over each other, on
which `splitting` integrates a landing. `grid` places the unknowns, on the `kinks` and the `echoes`
among other places, and `counts` says how many there are.
"""
