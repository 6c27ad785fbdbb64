# R and Octave from Debian, on top of the Python image. hdf5r and netcdf read slices of HDF5 files.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        r-base-core r-cran-irkernel r-cran-hdf5r r-cran-bit64 \
        octave octave-netcdf python3-octave-kernel gnuplot-nox fonts-dejavu-core \
    && rm -rf /var/lib/apt/lists/*
