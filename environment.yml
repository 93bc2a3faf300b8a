# conda env create -f environment.yml && conda activate elastocap && pip install --no-deps .
name: elastocap
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - mpich
  - petsc=*=real*
  - slepc4py
  - c-compiler
  - python-gmsh
  - h5py>=3.12
  - matplotlib-base
  - meshio
  - netcdf4
  - openpyxl
  - pyvista>=0.47
  - rich
  - scipy
  - pip
  - pip:
      - afmformats
