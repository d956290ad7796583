# conda env create -f environment.yml
name: pymc-cooccur
channels:
  - conda-forge
dependencies:
  - python=3.13
  - pip
  - jupyterlab
  - pip:
      - -e .
