"""How the library's programs are compiled and kept. None of it changes what they compute.

`programs` is the `jit` that the verbs use. For a plain call, `builds` chooses how hard the compiler
works, from the count of `work`. `revisions` keeps a program from outliving the user's code in it.
`cache`, and for the command `traces`, keep programs on disk for the next process.
"""
