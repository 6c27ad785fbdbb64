# simlab itself, as the last layers of every image that users are offered.
ARG BASE_IMAGE
ARG SMALL_IMAGE

# Some storage drivers walk the whole image at each step, so what can be done in a small one is.
FROM ${SMALL_IMAGE} AS compiled
COPY all /opt/simlab
RUN python3 -m compileall -q /opt/simlab

FROM ${BASE_IMAGE}
# The compiled loops come first, so that a change elsewhere does not compile them again.
COPY loops /opt/simlab
RUN python -c "from simlab.analysis import warm_up; warm_up()"
COPY --from=compiled /opt/simlab /opt/simlab
