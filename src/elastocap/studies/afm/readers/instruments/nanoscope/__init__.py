"""The readers of Bruker Nanoscope files: `binary` curves and volumes, and their `text` export."""
