/* Doubles the number in case.in, or misbehaves in the way that its argument names. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void note_pid(void) {
    FILE *file = fopen(getenv("PIDS"), "a");
    fprintf(file, "%d\n", (int)getpid());
    fclose(file);
}

/* Leaves a child in our group, and an orphan in a session of its own; both ignore SIGTERM. */
static void breed(void) {
    int ready[2];
    char byte;
    if (pipe(ready)) exit(9);
    signal(SIGTERM, SIG_IGN);
    for (int escape = 0; escape < 2; escape++) {
        if (fork() == 0) {
            if (escape && (setsid(), fork())) _exit(0);
            note_pid();
            if (write(ready[1], "x", 1) == 1) sleep(100);
            _exit(0);
        }
        if (read(ready[0], &byte, 1) != 1) exit(9);
    }
}

int main(int count, char **words) {
    const char *mood = count > 1 ? words[1] : "";
    double x;
    FILE *file = fopen("case.in", "r");
    if (!file || fscanf(file, "%lf", &x) != 1) return 8;
    if (getenv("PIDS")) note_pid();
    if (!strcmp(mood, "crash")) raise(SIGSEGV);
    if (!strcmp(mood, "exit")) return fputs("no convergence\n", stderr), 3;
    if (!strcmp(mood, "silent")) return 0;
    if (!strcmp(mood, "complain")) puts(" *** ERROR 12: bad mesh");
    if (!strcmp(mood, "linger") || !strcmp(mood, "brood")) breed();
    if (!strcmp(mood, "hang") || !strcmp(mood, "brood")) sleep(100);
    if (!strcmp(mood, "prompt")) do printf("Enter the pressure: "); while (scanf("%lf", &x) != 1);
    if (!strcmp(mood, "babble")) for (long step = 0;; step++) printf("step %ld\n", step);
    file = fopen("case.out", strcmp(mood, "append") ? "w" : "a");
    if (!strcmp(mood, "flood")) for (;;) fputs("iterating\n", file);
    fprintf(file, "RESULT %g\n", 2 * x);
    return 0;
}
