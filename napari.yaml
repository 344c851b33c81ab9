name: napari-holefill
