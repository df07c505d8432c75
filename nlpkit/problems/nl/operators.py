"""The operators of the `.nl` format, by their codes in Gay, "Writing .nl Files"."""

#: The codes that nlpkit gives to the two kinds of leaf.
VARIABLE, NUMBER = -1, -2
#: Entry `k` of a model's `calls` has the code `FIRST_CALL + k`.
FIRST_CALL = 100

UNARY = {
    13: "floor", 14: "ceil", 15: "abs", 16: "negate", 34: "not", 37: "tanh", 38: "tan", 39: "sqrt",
    40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh",
    49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 79: "logistic",
}  # fmt: skip
BINARY = {
    0: "add", 1: "subtract", 2: "multiply", 3: "divide", 4: "mod", 5: "power", 6: "less", 20: "or",
    21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=", 48: "atan2", 73: "iff",
    80: "signpow",
}  # fmt: skip
CONDITIONALS = {35: "if", 72: "if"}
#: These apply a binary operation to any number of operands, and the file gives that number.
LISTS = {11: "min", 12: "max", 54: "add", 70: "and", 71: "or"}
REFUSED = {
    55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof", 61: "numberof",
    62: "atleast", 63: "atmost", 64: "piecewise-linear term", 65: "symbolic if", 66: "exactly",
    67: "not atleast", 68: "not atmost", 69: "not exactly", 74: "alldiff",
}  # fmt: skip

NAMES = UNARY | BINARY | CONDITIONALS | LISTS
#: The number of operands of each operator that is not a list.
OPERANDS = dict.fromkeys(UNARY, 1) | dict.fromkeys(BINARY, 2) | dict.fromkeys(CONDITIONALS, 3)
