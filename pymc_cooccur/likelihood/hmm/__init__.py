"""Hidden Markov models in general: the forward-backward algorithm and its Op."""
