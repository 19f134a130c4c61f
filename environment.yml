# The same dependencies as pyproject.toml; a test keeps the two in step.
# conda env create -f environment.yml && conda activate phonoflux && pip install --no-deps .
name: phonoflux
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - click>=8.2
  - cloudpickle>=3.0
  - lazy-loader>=0.4
  - llvmlite>=0.44
  - loky>=3.5
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2.2
  - psutil>=6.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2024.10
  # The extra "atoms"
  - ase>=3.26
  - gemmi>=0.7.1
  - matscipy>=1.1
  - phonopy>=4.0
  - spglib>=2.5
  - symfc>=1.7
  # The extra "dask"
  - distributed>=2024.12
  # The extra "dev"
  - hatchling>=1.27
  - hypothesis>=6.100
  - import-linter>=2.1
  - ipykernel>=6.29
  - nbclient>=0.10
  - mpmath>=1.3
  - mypy>=1.15
  - pytest>=8.2
  - pytest-benchmark>=5.1
  - pytest-xdist>=3.6.1
  - pyyaml>=6.0
  - ruff>=0.11
