/* trivial DECK OUTPUT [MILLISECONDS]: y = a * b + c, after using that much processor time. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#ifdef DAKOTA /* the forms of its parameters and results files */
#define DECK "%*d variables %lf a %lf b %lf c"
#define OUTPUT "%.17g y\n"
#else
#define DECK "%lf %lf %lf"
#define OUTPUT "RESULT %.17g\n"
#endif

int main(int argc, char **argv) {
    double a, b, c;
    FILE *deck = argc > 2 ? fopen(argv[1], "r") : NULL;
    if (!deck || fscanf(deck, DECK, &a, &b, &c) != 3) return 1;
    if (argc > 3) {
        clock_t end = clock() + atoi(argv[3]) * (CLOCKS_PER_SEC / 1000);
        while (clock() < end)
            for (volatile int i = 0; i < 10000; i++) {}
    }
    FILE *output = fopen(argv[2], "w");
    if (!output) return 1;
    fprintf(output, OUTPUT, a * b + c);
    return fclose(output) != 0;
}
