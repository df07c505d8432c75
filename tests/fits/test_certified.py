"""Fits from NIST's Statistical Reference Datasets (SRD 140), whose data and certified values are public."""

import numpy as np
import pytest

import nlpkit


def numbers(text):
    return np.array(text.split(), float)


#: For each: the model, x, y, NIST's two starts, and the certified values, standard deviations and r'r.
NONLINEAR = {
    "Misra1a": (
        lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
        "77.6 114.9 141.1 190.8 239.9 289 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760",
        "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.4 75.47 81.78",
        ([500, 1e-4], [250, 5e-4]),
        ([2.3894212918e2, 5.5015643181e-4], [2.7070075241, 7.2668688436e-6], 1.2455138894e-1),
    ),
    "DanWood": (
        lambda b, x: b[0] * x ** b[1],
        "1.309 1.471 1.490 1.565 1.611 1.680",
        "2.138 3.421 3.597 4.340 4.882 5.660",
        ([1, 5], [0.7, 4]),
        ([7.6886226176e-1, 3.8604055871], [1.8281973860e-2, 5.1726610913e-2], 4.3173084083e-3),
    ),
    "BoxBOD": (
        lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
        "1 2 3 5 7 10",
        "109 149 149 191 213 224",
        ([1, 1], [100, 0.75]),
        ([2.1380940889e2, 5.4723748542e-1], [1.2354515176e1, 1.0455993237e-1], 1.1680088766e3),
    ),
    "Rat42": (
        lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
        "9 14 21 28 42 57 63 70 79",
        "8.93 10.8 18.59 22.33 39.35 56.11 61.73 64.62 67.08",
        ([100, 1, 0.1], [75, 2.5, 0.07]),
        (
            [7.2462237576e1, 2.6180768402, 6.7359200066e-2],
            [1.7340283401, 8.8295217536e-2, 3.4465663377e-3],
            8.0565229338,
        ),
    ),
    "MGH09": (
        lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
        "4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625",
        "0.1957 0.1947 0.1735 0.16 0.0844 0.0627 0.0456 0.0342 0.0323 0.0235 0.0246",
        ([25, 39, 41.5, 39], [0.25, 0.39, 0.415, 0.39]),
        (
            [1.9280693458e-1, 1.9128232873e-1, 1.2305650693e-1, 1.3606233068e-1],
            [1.1435312227e-2, 1.9633220911e-1, 8.0842031232e-2, 9.0025542308e-2],
            3.0750560385e-4,
        ),
    ),
    "MGH10": (
        lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
        "50 55 60 65 70 75 80 85 90 95 100 105 110 115 120 125",
        "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872",
        ([2, 4e5, 2.5e4], [0.02, 4e3, 250]),
        (
            [5.6096364710e-3, 6.1813463463e3, 3.4522363462e2],
            [1.5687892471e-4, 2.3309021107e1, 7.8486103508e-1],
            8.7945855171e1,
        ),
    ),
}

LONGLEY = numbers("""
    60323  83.0 234289 2356 1590 107608 1947   61122  88.5 259426 2325 1456 108632 1948
    60171  88.2 258054 3682 1616 109773 1949   61187  89.5 284599 3351 1650 110929 1950
    63221  96.2 328975 2099 3099 112075 1951   63639  98.1 346999 1932 3594 113270 1952
    64989  99.0 365385 1870 3547 115094 1953   63761 100.0 363112 3578 3350 116219 1954
    66019 101.2 397469 2904 3048 117388 1955   67857 104.6 419180 2822 2857 118734 1956
    68169 108.4 442769 2936 2798 120445 1957   66513 110.8 444546 4681 2637 121950 1958
    68655 112.6 482704 3813 2552 123366 1959   69564 114.2 502601 3931 2514 125368 1960
    69331 115.7 518173 4806 2572 127852 1961   70551 116.9 554894 4007 2827 130081 1962
""").reshape(16, 7)


@pytest.mark.parametrize(("jac", "digits"), [("2-point", 4), ("cs", 6)])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", NONLINEAR)
def test_nonlinear_regression(name, start, jac, digits):
    model, x, y, starts, (values, deviations, squares) = NONLINEAR[name]
    x, y = numbers(x), numbers(y)
    fit = nlpkit.least_squares(lambda b: model(b, x) - y, starts[start], jac)
    assert fit.success, fit.message
    assert 2 * fit.cost == pytest.approx(squares, rel=1e-9)
    assert fit.x == pytest.approx(values, rel=10.0**-digits)
    assert fit.standard_errors == pytest.approx(deviations, rel=10.0**-digits)


def test_longley_keeps_the_digits_that_normal_equations_lose():
    design = np.c_[np.ones(16), LONGLEY[:, 1:]]
    fit = nlpkit.least_squares(lambda b: design @ b - LONGLEY[:, 0], np.zeros(7), lambda b: design)
    values = "-3482258.63459582 15.0618722713733 -0.0358191792925910 -2.02022980381683 -1.03322686717359"
    deviations = "890420.383607373 84.9149257747669 0.0334910077722432 0.488399681651699 0.214274163161675"
    assert fit.success
    assert fit.x == pytest.approx(numbers(f"{values} -0.0511041056535807 1829.15146461355"), rel=1e-7)
    assert fit.standard_errors == pytest.approx(
        numbers(f"{deviations} 0.226073200069370 455.478499142212"), rel=1e-9
    )
