"""The market designs by name, as `flexmarket clear` and the studies set them up."""
