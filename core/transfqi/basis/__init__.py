"""The sieve phi: splines, wavelets, their products, and the choice of terms."""
