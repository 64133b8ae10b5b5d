name: Sample design appendix
description: >
  The appendix of a survey report: the list, the allocation, the selection, response, weights and sampling errors.
create_dir: false
