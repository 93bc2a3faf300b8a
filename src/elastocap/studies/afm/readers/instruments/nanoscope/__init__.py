"""This package reads Bruker Nanoscope files: `binary` curves and volumes, and `text` exports."""
