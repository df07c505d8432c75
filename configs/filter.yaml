# A line-search filter interior-point method (Wächter and Biegler): the field's baseline.
barrier: monotone
step: newton
globalization:
  type: filter
  search: line_search
multipliers: step
recovery: restoration
