"""A model's functions and derivatives, computed with NumPy over all of its expressions at once.

Every expression alternates between *forms*, which are weighted sums, and *nodes*, which apply a nonlinear
operator to forms. In `3 * sin(x - y) + z`, the form `x - y` is the operand of the node `sin`, which is a
term of the outer form. A large model has very many nodes, but few operators and few levels of nesting.

- `network.py` finds the forms and the nodes.
- `stages.py` sorts them by level. A level's forms are one sparse product, and its nodes are one NumPy call
  for each operator, by the formulas in `rules.py`.
- `gradients.py` and `hessian.py` plan, once, what the chain rule multiplies and where it adds the products.
  `outer_products.py` and `sharing.py` are parts of the second.
- `imported.py` makes an operator of a function in a compiled library.
- `functions.py` evaluates.
"""
