/* Imported functions for the tests. The two structures begin as those of AMPL's funcadd.h do. */
#include <math.h>
#include <stddef.h>
#include <string.h>

typedef struct Exports Exports;
typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *funcinfo;
    Exports *AE;
    void *f, *tva;
    char *Errmsg;
    void *TMI;
} Arguments;
struct Exports {
    void *StdErr;
    void (*Addfunc)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
    long ASLdate;
    void *FprintF, *PrintF;
    int (*SprintF)(char *, const char *, ...);
    void *VfprintF, *VsprintF, *Strtod, *Crypto, *asl, *AtExit, *AtReset;
    void *(*Tempmem)(void *, size_t);
};

/* mix(a, text, b, c) = k a^2 b exp(2 c), where k is the length of the text. */
static double mix(Arguments *al) {
    double a = al->ra[al->at[0]], b = al->ra[al->at[2]];
    double e = strlen(al->sa[-1 - al->at[1]]) * exp(2 * al->ra[al->at[3]]), v = a * a * b * e;
    if (al->derivs) {
        double slopes[] = {2 * a * b * e, a * a * e, 2 * v};
        double curvatures[] = {2 * b * e, 2 * a * e, 0, 4 * a * b * e, 2 * a * a * e, 4 * v};
        memcpy(al->derivs, slopes, sizeof slopes);
        memcpy(al->hes, curvatures, sizeof curvatures);
    }
    return v;
}

/* power(x, k) = x^k for x >= 0. It has no slope in k, and no curvature at 0. */
static double power(Arguments *al) {
    double x = al->ra[0], k = al->ra[1];
    if (x < 0) {
        al->AE->SprintF(al->Errmsg = al->AE->Tempmem(al->TMI, 99), "%g is negative", x);
        return 0;
    }
    if (al->derivs && !(al->dig && al->dig[1])) al->Errmsg = "'the exponent must be constant";
    else if (al->hes && x == 0) al->Errmsg = "\"no curvature at 0";
    else if (al->derivs) {
        al->derivs[0] = k * pow(x, k - 1);
        if (al->hes) al->hes[0] = k * (k - 1) * pow(x, k - 2);
    }
    return pow(x, k);
}

static double constant(Arguments *al) { return *(double *)al->funcinfo + al->n; }

void funcadd_ASL(Exports *ae) {
    static double seven = 7;
    ae->Addfunc("mix", mix, 1, 4, NULL, ae);
    ae->Addfunc("power", power, 0, 2, NULL, ae);
    ae->Addfunc("constant", constant, 1, -1, &seven, ae);
}
