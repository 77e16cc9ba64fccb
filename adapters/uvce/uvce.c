/* UVCE: side-on overpressure from an unconfined vapour cloud explosion, by the TNO multi-energy method.
 * The blast curves are the fits of Johansson (MSB report B06-105, 2017).
 *
 * usage: uvce < deck
 *
 * The deck is a title line, then in free format: the mass of gas (kg), the distance from the centre
 * of the cloud (m) and the blast strength (a whole number, 1 to 10). A bad deck ends the job with status 8.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PI 3.14159265358979323846
#define ATMOSPHERE 101.3e3  /* Pa */
#define HEAT 3.5e6          /* J per m3 of cloud */
#define CLOUD_PER_KG (3 / 0.7) /* m3 */
#define BAR 1.0e5

/* Overpressure in atmospheres at scaled distance r: the plateau up to r = edge, then factor * r^power
 * up to r = reach, then the tail that all strong blasts share. */
static const struct curve {
    double plateau, edge, factor, power, reach;
} curves[10] = {
    {0.01, 0.69, 0.007, -0.98, HUGE_VAL},
    {0.02, 0.64, 0.013, -0.97, HUGE_VAL},
    {0.05, 0.61, 0.031, -0.96, HUGE_VAL},
    {0.1, 0.63, 0.064, -0.97, HUGE_VAL},
    {0.2, 0.6, 0.12, -1.0, HUGE_VAL},
    {0.5, 0.64, 0.32, -1.01, 2.35},
    {1.0, 0.48, 0.48, -1.0, 0.96},
    {2.0, 0.37, 0, 0, 0},
    {5.0, 0.2, 0, 0, 0},
    {0, 0, 0.43, -2.35, 0.9},
};

static char title[256];

static void reject(const char *what, const char *why)
{
    printf(" INPUT ERROR: %s %s\n", what, why);
    exit(8);
}

static double read_number(const char *what)
{
    char text[64], *end;
    double value;

    if (scanf("%63s", text) != 1)
        reject(what, "IS MISSING");
    value = strtod(text, &end);
    if (*end != '\0' || !(fabs(value) < HUGE_VAL))
        reject(what, "IS NOT A NUMBER");
    return value;
}

static double blast(const struct curve *c, double r)
{
    if (r <= c->edge)
        return c->plateau;
    if (r <= c->reach)
        return c->factor * pow(r, c->power);
    return r <= 3.21 ? 0.47 * pow(r, -1.46) : 0.32 * pow(r, -1.13);
}

static const char *damage(double bar)
{
    return bar < 0.03 ? "IRRELEVANT" : bar < 0.3 ? "MODEST" : bar < 0.7 ? "VERY DESTRUCTIVE" : "DISASTROUS";
}

static void page(int number)
{
    printf("%s UVCE   VAPOUR CLOUD EXPLOSION %38s%3d\n %s\n\n", number > 1 ? "\f" : "", "PAGE", number, title);
}

static void item(const char *label, double value, const char *unit)
{
    printf("    %-28s%17.9E%s%s\n", label, value, *unit ? "  " : "", unit);
}

int main(void)
{
    double mass, distance, strength, cloud, scale, bar = 0;
    const struct curve *c;
    int metres;

    if (fgets(title, sizeof title, stdin) == NULL)
        reject("THE DECK", "IS EMPTY");
    title[strcspn(title, "\r\n")] = '\0';
    if ((mass = read_number("MASS")) < 0)
        reject("MASS", "IS NEGATIVE");
    if ((distance = read_number("DISTANCE")) <= 0)
        reject("DISTANCE", "MUST BE POSITIVE");
    strength = read_number("BLAST STRENGTH");
    if (strength < 1 || strength > 10 || strength != floor(strength))
        reject("BLAST STRENGTH", "MUST BE A WHOLE NUMBER FROM 1 TO 10");
    c = &curves[(int)strength - 1];
    cloud = CLOUD_PER_KG * mass;
    scale = cbrt(HEAT * cloud / ATMOSPHERE);

    page(1);
    printf(" INPUT DATA\n\n");
    item("MASS OF GAS", mass, "KG");
    item("DISTANCE TO TARGET", distance, "M");
    printf("    %-28s%17d\n\n RESULTS\n\n", "BLAST STRENGTH", (int)strength);
    item("CLOUD VOLUME", cloud, "M3");
    item("CLOUD RADIUS", cbrt(3 * cloud / (4 * PI)), "M");
    item("COMBUSTION ENERGY", HEAT * cloud / 1e6, "MJ");
    if (mass > 0) {
        item("SCALED DISTANCE", distance / scale, "");
        bar = blast(c, distance / scale) * ATMOSPHERE / BAR;
    }
    item("PEAK OVERPRESSURE", bar, "BAR");
    printf("    %-28s%17s\n", "DAMAGE", damage(bar));

    page(2);
    printf(" BLAST PROFILE\n %10s %12s  %s\n", "M", "BAR", "DAMAGE");
    for (metres = 10; mass > 0 && metres <= 1280; metres *= 2) {
        bar = blast(c, metres / scale) * ATMOSPHERE / BAR;
        printf(" %10d %12.4E  %s\n", metres, bar, damage(bar));
    }
    printf("\n END OF JOB\n");
    return 0;
}
