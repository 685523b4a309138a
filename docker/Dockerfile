# From the project's root: docker build -f docker/Dockerfile -t hdg-helmholtz .
# The base needs apt and Python 3.12 or newer among its packages.
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The GL libraries are for Gmsh and off-screen pictures; gcc is for the user's own DOLFINx forms.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates python3 python3-venv python3-dev gcc \
        libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH \
    MPLCONFIGDIR=/var/cache/hdg/matplotlib \
    XDG_CACHE_HOME=/var/cache/hdg \
    VTK_DEFAULT_OPENGL_WINDOW=vtkOSOpenGLRenderWindow

WORKDIR /opt/hdg-helmholtz
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY hdg_helmholtz hdg_helmholtz
COPY demos demos
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir -c requirements.lock ".[dolfinx,demos]" \
    && rm -rf build hdg_helmholtz *.egg-info

# A first run warms the caches. Any user may write to them, so that `--user` works.
# Some bases, such as Ubuntu 24.04, have a user 1000 already.
RUN python demos/adapt_mesh.py --quick --output /tmp/warm \
    && rm -rf /tmp/warm \
    && chmod -R a+rwX /var/cache/hdg \
    && { getent passwd 1000 || useradd --create-home --uid 1000 user; } \
    && install -d -o 1000 /work

USER 1000
WORKDIR /work
CMD ["hdg-helmholtz", "--help"]
