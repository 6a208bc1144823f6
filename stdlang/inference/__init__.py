"""From data to estimates: observations, likelihoods, sensitivities and fits."""
