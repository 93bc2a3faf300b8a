FROM dolfinx/dolfinx:v0.11.0

# OSMesa lets PyVista render without a display.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

# The image finds DOLFINx and gmsh through PYTHONPATH, which must stay as it is.
COPY . /opt/elastocap
RUN python3 /opt/elastocap/scripts/missing_packages.py | xargs -r python3 -m pip install --no-cache-dir \
    && python3 -m pip install --no-cache-dir --no-deps /opt/elastocap

# Writable for any --user. Mount a volume here to keep compiled forms between runs.
ENV ELASTOCAP_CACHE=/cache MPLCONFIGDIR=/tmp/matplotlib
RUN mkdir -m 1777 /cache /out
WORKDIR /out
ENTRYPOINT ["elastocap"]
CMD ["--help"]
