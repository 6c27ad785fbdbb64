# R and Octave from Debian, on top of the Python image. hdf5r and netcdf read slices of HDF5 files.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="Python, R and Octave"

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        r-base-core r-cran-irkernel r-cran-hdf5r r-cran-bit64 \
        octave octave-netcdf python3-octave-kernel gnuplot-nox ghostscript fonts-dejavu-core fonts-freefont-otf \
    && rm -rf /var/lib/apt/lists/*

# Octave's kernel brings old Python packages of Debian's. They and the image's own break each other,
# so the kernel runs on Debian's Python, and the .pth file hides Debian's packages from any other.
# With any other TERM, Octave puts escape codes in its output.
RUN sed -i 's|"python",|"env", "TERM=dumb", "/usr/bin/python3", "-I",|' \
        /usr/share/jupyter/kernels/octave/kernel.json \
    && echo 'import sys; sys.prefix == sys.base_prefix or sys.path.remove("/usr/lib/python3/dist-packages")' \
        >/usr/lib/python3/dist-packages/not-in-venv.pth

COPY tutorials /opt/tutorials
