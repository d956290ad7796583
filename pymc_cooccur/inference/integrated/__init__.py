"""The latent variable JSDM by MAP, with the site factors integrated out."""
