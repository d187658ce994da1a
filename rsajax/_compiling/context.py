"""The revisions of users' code that are in force, as a part of the key of every cache in JAX.

To add that part changes the key of all that was traced before. So it is added as early as can be,
and not by the first use of a name, which may well come inside the user's own `jit`.
"""

import jax

in_force = jax.make_user_context(default_value=frozenset())
