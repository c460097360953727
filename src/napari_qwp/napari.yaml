# npe2 reads the copy of this file in src/napari_qwp. A symlink would not survive a
# checkout on Windows, so change both: tests/test_packaging.py compares them.
name: napari-qwp
display_name: qWP Inpainting
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-qwp.inpaint
      title: Inpaint
      python_name: napari_qwp.plugin.widget:InpaintWidget
    - id: napari-qwp.sample_photo
      title: Open a scratched photo
      python_name: napari_qwp.plugin.samples:photo
    - id: napari-qwp.sample_micrograph
      title: Open a micrograph with dust and dropped lines
      python_name: napari_qwp.plugin.samples:micrograph
    - id: napari-qwp.sample_stack
      title: Open a 16-bit stack with dust on the sensor
      python_name: napari_qwp.plugin.samples:stack
  widgets:
    - command: napari-qwp.inpaint
      display_name: Inpaint
  menus:
    napari/layers/filter:
      - command: napari-qwp.inpaint
  sample_data:
    - key: photo
      display_name: Scratched photo
      command: napari-qwp.sample_photo
    - key: micrograph
      display_name: Damaged micrograph
      command: napari-qwp.sample_micrograph
    - key: stack
      display_name: Dusty 16-bit stack
      command: napari-qwp.sample_stack
  configurations:
    widget:
      title: Inpaint
      properties:
        last_used:
          type: string
          default: ""
          title: Last used settings
          description: Kept by the Inpaint widget. Empty it to start from the defaults.
