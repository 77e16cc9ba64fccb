/* A tool that is knocked off an edge and falls through still air. Illustrative, in SI units. */
#include <math.h>

static const double GRAVITY = 9.80665, AIR_DENSITY = 1.2, DRAG_COEFFICIENT = 1.0;

/* The probability of landing on the pipe, and the energy of the blow. `push` is the mean sideways speed. */
void fall(const double *mass, const double *area, const double *push, const double *height,
          const double *offset, const double *width, double *p_hit, double *energy)
{
    /* A fall from rest under quadratic drag has a closed form. The push is too small to add to the drag. */
    double terminal = sqrt(2 * *mass * GRAVITY / (AIR_DENSITY * DRAG_COEFFICIENT * *area));
    double depth = GRAVITY * *height / (terminal * terminal);
    double seconds = terminal / GRAVITY * acosh(exp(depth));
    *energy = -0.5 * *mass * terminal * terminal * expm1(-2 * depth);

    /* The sideways speed is exponential, and so is the distance from the foot of the scaffold. */
    double reach = *push * seconds;
    *p_hit = exp(-*offset / reach) - exp(-(*offset + *width) / reach);
}
