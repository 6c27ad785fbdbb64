"""simlab at a computing centre, without a hub: an Apptainer image, and a kernel for the centre's Jupyter."""
