/* RELEASE: adiabatic blowdown of an ideal gas from a vessel through an opening.
 *
 * usage: release [deck]        the deck may also come on standard input
 *
 * The deck is a title line, then one "KEYWORD value" card per entry of cards[], in any order.
 * A line that starts with * is a comment. A bad deck ends the job with status 8.
 */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define GAS_CONSTANT 8.314462618 /* J/(mol K) */
#define MEGA 1.0e6
#define MOST_LINES 400 /* of the history; the print interval doubles until it fits */
#define PANELS 64      /* of Simpson's rule */

static double volume, p0, t0, pa, k, molar, area, cd, stop, interval;

static struct card {
    const char *keyword, *label, *unit;
    double *value;
    int seen;
} cards[] = {
    {"VOLUME", "VESSEL VOLUME", "M3", &volume, 0},
    {"PRESSURE", "VESSEL PRESSURE", "MPA", &p0, 0},
    {"TEMPERATURE", "VESSEL TEMPERATURE", "K", &t0, 0},
    {"AMBIENT", "AMBIENT PRESSURE", "MPA", &pa, 0},
    {"GAMMA", "RATIO OF SPECIFIC HEATS", "", &k, 0},
    {"MOLAR", "MOLAR MASS", "KG/MOL", &molar, 0},
    {"AREA", "AREA OF OPENING", "M2", &area, 0},
    {"DISCHARGE", "DISCHARGE COEFFICIENT", "", &cd, 0},
    {"STOP", "STOP TIME", "S", &stop, 0},
    {"PRINT", "PRINT INTERVAL", "S", &interval, 0},
};
#define CARDS ((int)(sizeof cards / sizeof cards[0]))

static char title[256];

/* The solution's constants, set by solve(). */
static double m0, choked_rate, choked_until, flow_until, u0, tau;

struct state {
    double released, rate, pressure, temperature;
    const char *regime;
};

static void reject(const char *what, const char *why)
{
    printf(" INPUT ERROR: %s %s\n", what, why);
    exit(8);
}

static void read_card(char *line)
{
    char *word = strtok(line, " \t\r\n="), *text, *end;
    int i;

    if (word == NULL || *word == '*')
        return;
    for (end = word; *end; end++)
        *end = (char)toupper((unsigned char)*end);
    for (i = 0; i < CARDS && strcmp(word, cards[i].keyword) != 0; i++)
        ;
    if (i == CARDS)
        reject(word, "IS NOT A KEYWORD");
    if (cards[i].seen++)
        reject(word, "IS GIVEN TWICE");
    if ((text = strtok(NULL, " \t\r\n=")) == NULL)
        reject(word, "HAS NO VALUE");
    *cards[i].value = strtod(text, &end);
    if (*end != '\0' || !(fabs(*cards[i].value) < HUGE_VAL))
        reject(word, "IS NOT A NUMBER");
}

static void read_deck(FILE *deck)
{
    char line[256];
    int i;

    if (fgets(title, sizeof title, deck) == NULL)
        reject("THE DECK", "IS EMPTY");
    title[strcspn(title, "\r\n")] = '\0';
    while (fgets(line, sizeof line, deck) != NULL)
        read_card(line);
    for (i = 0; i < CARDS; i++) {
        double *value = cards[i].value;
        int may_be_zero = value == &pa || value == &area || value == &stop;
        if (!cards[i].seen)
            reject(cards[i].keyword, "IS MISSING");
        if (*value < 0 || (*value == 0 && !may_be_zero))
            reject(cards[i].label, may_be_zero ? "IS NEGATIVE" : "MUST BE POSITIVE");
    }
    if (k <= 1 || k > 2)
        reject("RATIO OF SPECIFIC HEATS", "MUST BE ABOVE 1, AT MOST 2");
    if (cd > 1)
        reject("DISCHARGE COEFFICIENT", "IS ABOVE 1");
}

/* Subsonic flow is followed in u, where 1 + u*u = (p/pa)^((k-1)/k). The rate is proportional to u, and
 * dt = -tau * pace(u) du has no singularity where the flow ends, as the equation in p has. */
static double pace(double u)
{
    return pow(1 + u * u, (2 - k) / (k - 1));
}

static double time_left(double u)
{
    double h = u / PANELS, sum = pace(0) + pace(u);
    int i;

    for (i = 1; i < PANELS; i++)
        sum += (i % 2 ? 4 : 2) * pace(i * h);
    return tau * sum * h / 3;
}

static void solve(void)
{
    double critical = pow((k + 1) / 2, k / (k - 1)), coldest;

    m0 = p0 * MEGA * volume * molar / (GAS_CONSTANT * t0);
    if (pa >= p0 || area == 0)
        return;
    choked_rate = cd * area * p0 * MEGA * sqrt(k * molar / (GAS_CONSTANT * t0)) *
                  pow(2 / (k + 1), (k + 1) / (2 * (k - 1)));
    if (pa == 0) {
        choked_until = flow_until = HUGE_VAL;
        return;
    }
    if (p0 > critical * pa) {
        choked_until = (pow(p0 / (critical * pa), (k - 1) / (2 * k)) - 1) * 2 * m0 / ((k - 1) * choked_rate);
        u0 = sqrt((k - 1) / 2);
    } else {
        u0 = sqrt(expm1(log(p0 / pa) * (k - 1) / k));
    }
    coldest = t0 * pow(pa / p0, (k - 1) / k);
    tau = 2 * volume / ((k - 1) * cd * area * sqrt(2 * k / (k - 1) * GAS_CONSTANT * coldest / molar));
    flow_until = choked_until + time_left(u0);
}

static struct state state_at(double t)
{
    struct state s = {0, 0, 0, 0, "NONE"};
    double thinning = 0; /* log of the density over the initial density */

    if (t < choked_until) {
        thinning = -2 / (k - 1) * log1p((k - 1) / 2 * choked_rate / m0 * t);
        s.rate = choked_rate * exp(thinning * (k + 1) / 2);
        s.regime = "CHOKED";
    } else if (flow_until > 0) {
        double u = 0, step = 1;
        int i;
        if (t < flow_until) {
            /* time_left is convex, so Newton's method descends from u0 without overshooting. */
            for (u = u0, i = 0; i < 50 && fabs(step) > 1e-14 * u0; i++, u -= step)
                step = (time_left(u) - (flow_until - t)) / (tau * pace(u));
            s.regime = "SUBSONIC";
        }
        thinning = t > 0 ? log(pa / p0) / k + log1p(u * u) / (k - 1) : 0;
        s.rate = m0 * pow(pa / p0, 1 / k) * 2 * u / ((k - 1) * tau);
    }
    s.released = fabs(m0 * expm1(thinning));
    s.pressure = p0 * exp(thinning * k);
    s.temperature = t0 * exp(thinning * (k - 1));
    return s;
}

static void page(int number)
{
    printf("%s RELEASE   BLOWDOWN OF A GAS VESSEL %33s%3d\n %s\n\n", number > 1 ? "\f" : "", "PAGE", number, title);
}

static void item(const char *label, double value, const char *unit)
{
    printf("    %-28s%17.9E%s%s\n", label, value, *unit ? "  " : "", unit);
}

static void history_line(double t)
{
    struct state s = state_at(t);

    printf(" %15.8E %14.7E %14.7E %14.7E %12.4f  %s\n", t, s.rate, s.released, s.pressure, s.temperature, s.regime);
}

int main(int argc, char **argv)
{
    FILE *deck = argc > 1 ? fopen(argv[1], "r") : stdin;
    struct state last;
    double end;
    int i;

    if (deck == NULL)
        reject(argv[1], "CANNOT BE OPENED");
    read_deck(deck);
    solve();
    end = stop < flow_until ? stop : flow_until;
    last = state_at(end);

    page(1);
    printf(" INPUT DATA\n\n");
    for (i = 0; i < CARDS; i++)
        item(cards[i].label, *cards[i].value, cards[i].unit);
    printf("\n RESULTS\n\n");
    item("INITIAL INVENTORY", m0, "KG");
    item("INITIAL RATE", state_at(0).rate, "KG/S");
    item("TIME OF CHOKED FLOW", choked_until < end ? choked_until : end, "S");
    item("DURATION OF RELEASE", end, "S");
    item("FINAL PRESSURE", last.pressure, "MPA");
    item("FINAL TEMPERATURE", last.temperature, "K");
    item("MASS RELEASED", last.released, "KG");

    page(2);
    printf(" HISTORY\n");
    printf(" %15s %14s %14s %14s %12s  %s\n", "TIME", "RATE", "RELEASED", "PRESSURE", "TEMPERATURE", "FLOW");
    printf(" %15s %14s %14s %14s %12s\n", "S", "KG/S", "KG", "MPA", "K");
    while (end / interval > MOST_LINES)
        interval *= 2;
    for (i = 0; i * interval < end * (1 - 1e-7); i++)
        history_line(i * interval);
    history_line(end);
    printf("\n END OF JOB\n");
    return 0;
}
