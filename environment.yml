# The conda route. A test keeps it in step with pyproject.toml.
name: foodchain
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - heyoka.py==7.13.2
  - casadi>=3.7
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.10
  - mpmath>=1.3
  - nbconvert>=7.16
  - nbformat>=5.10
  - numba>=0.61
  - numpy>=2.0
  - papermill>=2.6
  - pillow>=10
  - platformdirs>=4
  - pyyaml>=6
  - scipy>=1.15
  - sympy>=1.13
  - tqdm>=4.66
  - hypothesis>=6.100
  - nbval>=0.11
  - pytest>=8
  - pytest-xdist>=3.6
  - hatchling>=1.27
  - editables>=0.5
  - mypy>=1.11
  - ruff>=0.8
  - pip
  - pip:
      - playwright>=1.45
      - --editable .
