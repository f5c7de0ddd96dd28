# From this folder: conda env create --file environment.yml
name: cvar-tutorial
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - numpy>=2.0.2
  - scipy>=1.14.1
  - matplotlib>=3.8.4
  - pillow>=10.4.0
  - ipywidgets>=8.1.5
  - ipykernel>=6.29.5
  - jupyter_client>=8.6.3
  - jupyterlab>=4.2.5
  - tqdm>=4.66.5
  - joblib>=1.4.2
  - threadpoolctl>=3.5.0
  - clarabel>=0.11.1
  - filelock>=3.16.1
  - anywidget>=0.9.18
  - pytest>=8.3.3  # with nbval, to check the chapters: pytest --nbval notebooks
  - nbval>=0.11.0
  - pip
  - pip:
      - scikit-fem>=10.0.2
      - --editable .
