name: napari-qwp
display_name: qWP Inpainting
