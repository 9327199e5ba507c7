# docker build --file docker/Dockerfile --tag resesop .
ARG BASE=debian:trixie-slim

FROM $BASE AS system
# DOLFINx comes from its wheel on x86-64. Elsewhere, or with DOLFINX=debian, it is Debian's.
ARG DOLFINX=auto
# Forms are compiled at run time, which takes gcc and Python's headers, but no sanitizers,
# link-time optimizer or static Python.
RUN case "$DOLFINX $(dpkg --print-architecture)" in \
        "auto amd64") dolfinx= ;; \
        "auto "* | "debian "*) dolfinx="openmpi-bin python3-dolfinx" ;; \
        *) echo "DOLFINX must be auto or debian, not $DOLFINX." >&2; exit 2 ;; \
    esac \
 && apt-get update \
 && apt-get install --yes --no-install-recommends gcc libc6-dev python3 $dolfinx \
 && apt-get clean \
 && rm -rf /var/lib/apt/lists/* /usr/libexec/gcc/*/*/lto1 /usr/bin/*lto-dump* \
        /usr/lib/gcc/*/*/lib*san* /usr/lib/*/lib*san.so*

FROM system AS build
# python3-pip would bring Python packages that pip takes for installed, but that the image lacks.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends ca-certificates libpython3-dev python3-pip-whl
COPY . /source
WORKDIR /source
# A folder ./wheelhouse, if there is one, takes the place of the package index.
# The pinned versions would hide the NumPy and mpi4py for which Debian's DOLFINx was built.
RUN if [ -d wheelhouse ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/wheelhouse; fi \
 && if dpkg --status python3-dolfinx >/dev/null 2>&1; \
    then site=--system-site-packages && set -- .; \
    else site= && set -- --constraint requirements.txt ".[wheels]"; fi \
 && python3 -m venv --without-pip $site /opt/resesop \
 && PYTHONPATH=$(echo /usr/share/python-wheels/pip-*.whl) \
        /opt/resesop/bin/python -m pip install --no-cache-dir "$@" \
 && find /opt/resesop -type d -name tests -prune -exec rm -r {} + \
 && mkdir /headers \
 && cp -r --parents /usr/include/python3* /usr/include/*/python3* /headers

FROM system
COPY --from=build /headers /
COPY --from=build /opt/resesop /opt/resesop
RUN install -d -m 1777 /work
ENV PATH=/opt/resesop/bin:$PATH LANG=C.UTF-8
# MPI's larger buffers go to System V memory, or 16 ranks would overflow Docker's 64 MB /dev/shm.
ENV UCX_TLS=^posix
# Nothing belongs to this id, so any other works as well.
USER 1000:1000
WORKDIR /work
ENTRYPOINT ["resesop"]
CMD ["--help"]
