"""A toolkit for kernels that compute on several sites at once."""
