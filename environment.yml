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
  - charset-normalizer>=3.4
  - h5py>=3.12
  - lazy-loader>=0.4
  - matplotlib-base
  - meshio
  - netcdf4
  - openpyxl
  - pint>=0.24.4
  - platformdirs
  - pyvista>=0.47
  - rich
  - scipy
  - pip
  - pip:
      - afmformats>=0.18.5
      - igor2>=0.5
      - ipctk==1.6.0
