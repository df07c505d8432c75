# There is no gain that the 2 held-out problems can confirm.
# There, against the base, the best of the 2 configs that were tried has 0.87 times the iterations (95%
# interval 0.75 to 1.00), and 0 failures against 0.
# To show a gain in cost, both must solve at least 6 of what is held out.
# Which changes mattered there, each against the best config without it:
# - barrier: adaptive had no clear benefit: 0.87 times the iterations (95% interval 0.75 to 1.00), and 0
# failures against 0.
extends: filter
barrier: adaptive
